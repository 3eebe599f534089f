//! The writing side of an OCI layout directory: blobs, tags and garbage collection.
//!
//! ```
//! # fn main() -> Result<(), puzzlefs_store::Error> {
//! # let dir = tempfile::tempdir().unwrap();
//! use puzzlefs_store::{Descriptor, Store, media_type};
//!
//! let store = Store::create(dir.path())?;
//! let writer = store.writer()?;
//! let manifest = br#"{"schemaVersion":2}"#;
//! let digest = writer.put(manifest)?;
//! writer.tag("v1", &Descriptor::new(media_type::MANIFEST, digest, manifest.len() as u64))?;
//! assert_eq!(store.read(&store.resolve("v1")?.digest)?, manifest);
//! # Ok(()) }
//! ```
//!
//! A crash never harms a tag, because a blob gets its name only once it is on disk, and a tag is
//! written only once its blobs have their names.
//!
//! The locks are `flock`s on directories, so they need no files and end with their process:
//!
//! 1. `blobs/sha256`: shared by every [`Writer`], exclusive during garbage collection.
//! 2. The layout directory: exclusive while `index.json` is replaced.
//!
//! A [`Hold`] keeps one mounted image without making a collection wait.

#![forbid(unsafe_code)]

mod digest;
mod encrypted;
mod entry;
mod error;
mod gc;
mod hold;
mod index;
mod layout;
pub mod media_type;
mod oci;
mod reach;
mod reference;
mod signatures;
mod writer;

pub use digest::Digest;
pub use encrypted::EncryptedImage;
pub use entry::Entry;
pub use error::{Error, Result};
pub use gc::Garbage;
pub use hold::Hold;
pub use layout::Store;
pub use oci::{Descriptor, Index, Manifest, Platform, REF_NAME, from_json, to_json};
pub use puzzlefs_format::oci::Fit;
pub use reference::ImageRef;
pub use signatures::Signatures;
pub use writer::Writer;
