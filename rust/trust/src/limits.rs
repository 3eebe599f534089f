//! Every limit of the crate. `docs/signing.md` lists them.

/// Bytes in the name of an image.
pub const NAME_LEN: usize = 255;
/// Bytes in a signed line, which has room for the longest name.
pub const STATEMENT_LEN: usize = 544;
/// Bytes in a delegation.
pub const DELEGATION_LEN: usize = 320;
/// Bytes in an annotation's value, which is a signature and a delegation, or in its key.
pub const ANNOTATION_LEN: usize = 1024;
/// Signatures on one entry of `index.json`.
pub const SIGNATURES: usize = 32;
/// Bytes in a trust file.
pub const FILE_LEN: usize = 256 << 10;
