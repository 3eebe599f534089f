//! Keeping out the layers of images that are not signed.
//!
//! A layer's labels come partly from its image, so they only say where to look for a signature.
//! What decides is the chain ID, which containerd computes, and holds the layer to.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use anyhow::{Result, bail};
use puzzlefs_registry::Reference;
use puzzlefs_store::Digest;
use tonic::Status;

use crate::labels::{IMAGE_NAME, MANIFEST, TARGET};
use crate::log;
use crate::record::Snapshot;
use crate::worker::{self, Task};

/// How many pulls can be under way without their signatures being checked anew for each layer.
const REMEMBERED: usize = 64;

/// An image's name, and the digest of its manifest.
type Image = (String, Digest);

/// The images whose cosign signatures held last, with their chain IDs.
#[derive(Default)]
pub struct Cosigned(Mutex<VecDeque<(Image, Vec<Digest>)>>);

/// The error that stops a pull.
pub fn denied(cause: &anyhow::Error) -> anyhow::Error {
    let text = puzzlefs_rootfs::text::harmless(&format!("only signed images are taken: {cause:#}"));
    log!("{text}");
    Status::permission_denied(text).into()
}

impl Cosigned {
    /// Fails unless the layer that `wanted` is to receive belongs to an image that cosign signed.
    pub fn admit(&self, wanted: &Snapshot) -> Result<()> {
        let digest = |label| wanted.labels.get(label)?.parse::<Digest>().ok();
        let name = wanted.labels.get(IMAGE_NAME);
        let (Some(name), Some(manifest), Some(target)) = (name, digest(MANIFEST), digest(TARGET))
        else {
            bail!("the engine does not say where this one is from; pull it with CRI or ctr 2");
        };
        if !self.chain_of((name.clone(), manifest))?.contains(&target) {
            bail!("this layer is not one of {name}");
        }
        Ok(())
    }

    fn chain_of(&self, image: Image) -> Result<Vec<Digest>> {
        let known = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, chain)) = known().iter().find(|it| it.0 == image) {
            return Ok(chain.clone());
        }
        let (name, manifest) = image.clone();
        let chain: Vec<Digest> = worker::start(&Task::CheckCosign { name, manifest })?;
        let mut known = known();
        known.truncate(REMEMBERED - 1);
        known.push_front((image, chain.clone()));
        Ok(chain)
    }
}

/// The names that an image may be signed as, if it is pulled by a tag: that, or its whole name.
pub fn expected_names(wanted: &Snapshot) -> Vec<String> {
    let name = wanted.labels.get(IMAGE_NAME);
    match name.and_then(|name| name.parse::<Reference>().ok()) {
        Some(name) if name.digest().is_none() => vec![name.tag().into(), name.to_string()],
        _ => Vec::new(),
    }
}
