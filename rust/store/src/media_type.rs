//! Media types of OCI and Docker images.

/// An OCI manifest.
pub const MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json";
/// An OCI index.
pub const INDEX: &str = puzzlefs_format::oci::INDEX_MEDIA_TYPE;
/// An OCI image configuration.
pub const CONFIG: &str = "application/vnd.oci.image.config.v1+json";
/// The blob `{}`.
pub const EMPTY: &str = "application/vnd.oci.empty.v1+json";
/// Docker's form of a manifest.
pub const DOCKER_MANIFEST: &str = "application/vnd.docker.distribution.manifest.v2+json";
/// Docker's form of an index.
pub const DOCKER_INDEX: &str = puzzlefs_format::oci::DOCKER_INDEX_MEDIA_TYPE;

/// Whether a blob of this type is an [`Index`](crate::Index).
pub fn is_index(media_type: &str) -> bool {
    matches!(media_type, INDEX | DOCKER_INDEX)
}

/// Whether a blob of this type is a [`Manifest`](crate::Manifest).
pub fn is_manifest(media_type: &str) -> bool {
    matches!(media_type, MANIFEST | DOCKER_MANIFEST)
}
