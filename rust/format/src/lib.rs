//! The PuzzleFS image formats, from bytes to typed views. It does no I/O and never panics.
//!
//! | Module | Reads |
//! |---|---|
//! | [`oci`] | `index.json` and manifests, with a JSON scanner that allocates nothing |
//! | [`capnp`] | the Cap'n Proto encoding, in place |
//! | [`schema`] | the metadata of v2 and v3, as views of such messages |
//! | [`cbor`] | the metadata of v1, by converting it to that of v2 |
//! | [`parts`] | the table by which a large rootfs is read a part at a time |
//! | [`seek`] | the seek table of a compressed chunk |
//! | [`encrypted`] | the framing of encrypted chunks and metadata |
//! | [`zeros`] | holes, from the names of their blobs |
//!
//! With the feature `write`, the module of that name encodes v3. Most callers want
//! `puzzlefs-image`, which joins these parts. `docs/format.md` describes the bytes.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

#[cfg(feature = "write")]
extern crate std;

pub mod capnp;
pub mod cbor;
mod digest;
pub mod encrypted;
mod error;
mod index;
mod json;
pub mod limits;
mod model;
pub mod oci;
pub mod parts;
mod platform;
pub mod schema;
pub mod seek;
#[cfg(feature = "write")]
pub mod write;
pub mod zeros;

pub use digest::{Digest, ParseDigestError};
pub use error::{Error, relax};
pub use model::{
    Codec, Device, Encoding, Extension, FileType, ROOT_INO, Stat, Timestamp, Xattr, check_name,
};

/// The encoding of a manifest or rootfs blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlobKind {
    /// An OCI manifest.
    Json,
    /// A v1 rootfs.
    Cbor,
    /// A v2 or v3 rootfs, or nothing that we know.
    Capnp,
}

impl BlobKind {
    /// Tells them apart by their first bytes.
    pub fn of(blob: &[u8]) -> Self {
        match (blob, json::trim_start(blob)) {
            // A segment count is small, so its high bytes are zero; JSON has no NUL.
            ([_, _, 0, 0, ..], _) => Self::Capnp,
            (_, [b'{', ..]) => Self::Json,
            _ if json::is_utf16(blob) => Self::Json,
            ([0xa0..=0xb7, ..], _) => Self::Cbor,
            _ => Self::Capnp,
        }
    }
}
