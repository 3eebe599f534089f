//! The two layers that carry a delta. Clients that do not know them pass them over.

use puzzlefs_store::{Descriptor, Digest, Manifest};

pub const INDEX_TYPE: &str = "application/vnd.puzzlefs.delta.index.v1";
pub const PATCHES_TYPE: &str = "application/vnd.puzzlefs.delta.patches.v1";
/// Starts the patches, so that no tool takes them for a compressed layer.
pub const PATCHES_MAGIC: &[u8; 8] = b"PZFSPAT1";

const BASE_ANNOTATION: &str = "io.puzzlefsoci.puzzlefs.delta.base";
const COST_ANNOTATION: &str = "io.puzzlefsoci.puzzlefs.delta.cost";

pub struct DeltaLayers {
    /// The old image's digest in a store. No registry has a blob or a manifest of that name.
    pub base: Digest,
    /// About how many bytes an update from it fetches in all.
    pub cost: u64,
    pub index: Descriptor,
    pub patches: Descriptor,
}

impl DeltaLayers {
    /// The deltas that a manifest has.
    pub fn of(manifest: &Manifest) -> Vec<Self> {
        let parse = |[index, patches]: &[Descriptor; 2]| {
            let is_delta = index.media_type == INDEX_TYPE && patches.media_type == PATCHES_TYPE;
            let annotation = |name| index.annotations.get(name).filter(|_| is_delta);
            Some(Self {
                base: annotation(BASE_ANNOTATION)?.parse().ok()?,
                cost: annotation(COST_ANNOTATION)?.parse().ok()?,
                index: index.clone(),
                patches: patches.clone(),
            })
        };
        manifest.layers.array_windows().filter_map(parse).collect()
    }

    pub fn into_layers(mut self) -> [Descriptor; 2] {
        self.index.annotations.extend([
            (BASE_ANNOTATION.into(), self.base.to_string()),
            (COST_ANNOTATION.into(), self.cost.to_string()),
        ]);
        [self.index, self.patches]
    }
}
