//! What makes an ordinary image a published one. `docs/containers.md` specifies it.

use std::num::NonZero;

use serde::{Deserialize, Serialize};

use crate::Digest;

/// On the first layer: the [`Marker`] as JSON. containerd passes annotations with this prefix on
/// to its snapshotter.
pub const MARKER_ANNOTATION: &str = "containerd.io/snapshot/puzzlefs.marker.v1";
/// On each further layer: its diff ID.
pub const DIFF_ID_ANNOTATION: &str = "containerd.io/snapshot/puzzlefs.diff-id";

const TAR_BLOCK: usize = 512;
const ENTRY_PREFIX: &str = ".wh.puzzlefs-";

/// Says where the files of an image's layers can be had as chunks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marker {
    /// The manifest of the packs.
    pub packs: Digest,
    /// Where it was published, as `HOST/NAME`.
    pub repository: String,
    /// How many of the layers that follow the packs stand for.
    pub layers: NonZero<u32>,
    /// The chain ID that those layers have by themselves.
    pub chain: Digest,
    /// The table of the chunks that a container reads as it starts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Digest>,
    /// The chunks are encrypted, and the layers that follow are empty.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub encrypted: bool,
}

impl Marker {
    /// The first layer of the image whose marker has this text.
    ///
    /// Its one entry is a whiteout, which has nothing to hide and so changes no container. The name
    /// has the text's digest, and that makes every chain ID of the image depend on the marker.
    pub fn layer(text: &str) -> Vec<u8> {
        let name = format!("{ENTRY_PREFIX}{}", Digest::of(text.as_bytes()).hex());
        let mut tar = vec![0; 3 * TAR_BLOCK];
        let mut put =
            |at: usize, field: &str| tar[at..][..field.len()].copy_from_slice(field.as_bytes());
        put(0, &name);
        // Mode, owner, group, size and time; the checksum as it is summed; type; format.
        for (at, digits) in [(100, 7), (108, 7), (116, 7), (124, 11), (136, 11)] {
            put(at, &"0".repeat(digits));
        }
        put(148, "        0");
        put(257, "ustar\x0000");
        let sum: u32 = tar.iter().copied().map(u32::from).sum();
        tar[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
        tar
    }

    pub(crate) fn is_layer(bytes: &[u8]) -> bool {
        bytes.len() == 3 * TAR_BLOCK && bytes.starts_with(ENTRY_PREFIX.as_bytes())
    }
}

/// The chain ID of a layer that lies on the chain `below`, as the OCI image specification has it.
pub fn chain_id(below: Option<Digest>, diff_id: Digest) -> Digest {
    below.map_or(diff_id, |below| {
        Digest::of(format!("{below} {diff_id}").as_bytes())
    })
}

#[cfg(test)]
mod tests {
    use super::{Digest, Marker};

    /// Images that are published already depend on these very bytes.
    #[test]
    fn the_first_layer_never_changes() {
        assert_eq!(
            Digest::of(&Marker::layer("{}")).hex(),
            "757462806bd1b7568245e187422eb83143136ce1a940db3d9b4927612f0d295b"
        );
    }
}
