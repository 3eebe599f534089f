//! The limits on an image. Readers refuse what exceeds them, and the encoder never writes it.

/// Bytes in a decoded chunk.
pub const MAX_CHUNK_LEN: usize = 256 << 10;
/// Bytes that builders aim at for a chunk.
pub const AVERAGE_CHUNK_LEN: usize = 64 << 10;
/// Bytes in a chunk's blob, with room for an encoding that makes it grow.
pub const MAX_STORED_CHUNK_LEN: usize = MAX_CHUNK_LEN + (16 << 10);
/// Bytes in `index.json`.
pub const MAX_INDEX_LEN: usize = 16 << 20;
/// Indexes on the way from a tag to its manifest.
pub const MAX_INDEX_DEPTH: usize = 8;
/// Bytes in the blob that a tag points to.
pub const MAX_MANIFEST_LEN: usize = 256 << 20;
/// Bytes in a rootfs blob, and in all inode blobs together.
pub const MAX_METADATA_LEN: usize = 1 << 30;
/// Bytes in an OCI image config.
pub const MAX_CONFIG_LEN: usize = 16 << 20;
/// Bytes in an attached extension.
pub const MAX_EXTENSION_LEN: usize = 16 << 20;
/// Extensions attached to an image.
pub const MAX_EXTENSIONS: usize = 64;
/// Layers in an image.
pub const MAX_LAYERS: usize = 1024;
/// Inode records in all layers together.
pub const MAX_RECORDS: usize = 1 << 24;
/// Segments in a Cap'n Proto message.
pub const MAX_SEGMENTS: usize = 512;
/// Bytes in the name of a file or an xattr.
pub const MAX_NAME_LEN: usize = 255;
/// Bytes in a symlink's target.
pub const MAX_TARGET_LEN: usize = 4095;
/// Xattrs of one inode.
pub const MAX_XATTRS: usize = 8192;
/// Bytes in an xattr's value.
pub const MAX_XATTR_VALUE_LEN: usize = 64 << 10;
/// A device's major number: the most that Linux can express.
pub const MAX_MAJOR: u32 = (1 << 12) - 1;
/// A device's minor number: the most that Linux can express.
pub const MAX_MINOR: u32 = (1 << 20) - 1;
/// Symlinks followed in one path.
pub const MAX_SYMLINKS: usize = 40;
/// Levels of nesting in a JSON value that is skipped.
pub const MAX_JSON_DEPTH: usize = 1024;
