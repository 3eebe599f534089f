//! Which snapshots a published image's chunks may stand for.
//!
//! A chain ID is shared by all images, so it must never get content that another image chose. The
//! first layer of a published image is made from its marker, and its diff ID is part of every
//! chain ID above. Those IDs thus belong to the marker, and only they are ever answered from its
//! chunks. Labels come from the image, so each claim is computed again before it is believed.

use anyhow::{Result, ensure};
use puzzlefs_registry::{Marker, chain_id};
use puzzlefs_store::Digest;
use serde::{Deserialize, Serialize};

/// How far a chain of snapshots has come through the layers of a published image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cover {
    /// The chain ID so far.
    pub chain: Digest,
    /// The same without the first layer.
    original: Option<Digest>,
    /// What `original` must be when no layer is `left`.
    goal: Digest,
    left: u32,
}

impl Cover {
    /// At the first layer.
    pub fn begin(marker: &Marker, text: &str) -> Self {
        Self {
            chain: Digest::of(&Marker::layer(text)),
            original: None,
            goal: marker.chain,
            left: marker.layers.get(),
        }
    }

    /// One layer further.
    pub fn step(&self, diff_id: Digest) -> Result<Self> {
        let next = Self {
            chain: chain_id(Some(self.chain), diff_id),
            original: Some(chain_id(self.original, diff_id)),
            goal: self.goal,
            left: self.left.saturating_sub(1),
        };
        ensure!(
            next.left > 0 || next.original == Some(next.goal),
            "the image's layers were changed after it was published; publish it again"
        );
        Ok(next)
    }

    pub fn is_complete(&self) -> bool {
        self.left == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_published_layers_in_their_order_complete_a_cover() {
        let [a, b] = [b"a", b"b"].map(|bytes| Digest::of(bytes));
        let marker = Marker {
            packs: a,
            repository: "registry.example/app".into(),
            layers: 2.try_into().unwrap(),
            chain: Digest::of(format!("{a} {b}").as_bytes()),
            start: None,
            encrypted: false,
        };
        let first = Cover::begin(&marker, "text");
        assert_ne!(first.chain, Cover::begin(&marker, "other text").chain);
        let second = first.step(a).unwrap();
        assert!(!second.is_complete() && second.step(b).unwrap().is_complete());
        assert!(second.step(a).is_err() && first.step(b).unwrap().step(a).is_err());
        assert!(second.step(b).unwrap().step(b).is_err());
    }
}
