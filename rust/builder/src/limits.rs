//! Limits on the input, besides those of the format. `docs/importing.md` lists them.

/// Bytes in a path in an archive.
pub const MAX_PATH_LEN: usize = 64 << 10;
/// Bytes in the pax records of one entry, and in the global ones.
pub const MAX_PAX_LEN: u64 = 16 << 20;
/// Data runs in a sparse file.
pub const MAX_SPARSE_RUNS: usize = 1 << 22;
/// Bytes in all files together. The metadata could not describe more.
pub const MAX_CONTENT_LEN: u64 = 16 << 40;
/// Bytes in the xattr names of one inode, with terminators: Linux's `XATTR_LIST_MAX`.
pub const MAX_XATTR_LIST_LEN: usize = 64 << 10;
/// Bytes in a document that is read whole: a manifest, a config or `/etc/passwd`.
pub const MAX_DOCUMENT_LEN: u64 = 16 << 20;
/// Layers that are read at once.
pub const MAX_PARALLEL_LAYERS: usize = 4;
/// Levels of directories in a Wasmer package.
#[cfg(feature = "webc")]
pub const MAX_PACKAGE_DEPTH: usize = 256;
