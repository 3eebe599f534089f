//! What containerd says of a layer that it is about to unpack.

/// The chain ID that the snapshot is to have.
pub const TARGET: &str = "containerd.io/snapshot.ref";
/// The name by which the image is pulled.
pub const IMAGE_NAME: &str = "containerd.io/snapshot/cri.image-ref";
/// The digest of the manifest that lists the layer.
pub const MANIFEST: &str = "containerd.io/snapshot/cri.manifest-digest";
