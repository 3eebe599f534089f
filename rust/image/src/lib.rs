//! An open PuzzleFS image. The kernel driver, FUSE and `extract` all run this code.
//!
//! [`Image::open`] reads and checks the metadata through a [`Store`], and makes one pass over
//! it that refuses anything malformed and counts links. After that an [`Image`] is immutable,
//! takes no locks, and needs no host: [`Inode`] answers lookups, listings and attributes from
//! the metadata in place, and none of those can fail.
//!
//! File data is a separate step, so that the caller owns blobs, buffers and the cache:
//! [`Inode::extent_at`] names a [`Chunk`], [`Chunk::open`] opens its blob, [`Chunk::read`]
//! checks and decodes it, and [`Extent::slice`] picks the file's part of it. An extent that
//! [is a hole](Extent::is_hole) needs none of these steps.
//!
//! [`Image::open_as_used`] reads a large image's metadata a part at a time instead. Its lookups and
//! listings take a [`PartLoader`], and can fail.
//!
//! An encrypted image is opened by [`Image::open_with_keys`]. That also gives a [`Cipher`], which
//! [`Chunk::read`] finds through its [`Decoder`].
//!
//! ```
//! use puzzlefs_image::{Checks, Error, Image, Selector, Sha256, Store};
//!
//! fn size_of_shell(store: &impl Store, sha256: &mut dyn Sha256) -> Result<u64, Error> {
//!     let image = Image::open(store, sha256, Selector::Tag(b"latest"), Checks::Sha256)?;
//!     Ok(image.resolve(b"/bin/sh")?.attributes().size)
//! }
//! ```

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod agree;
mod as_used;
mod blob;
mod chunk;
mod decrypt;
mod dir;
mod error;
mod file;
mod generated;
mod host;
mod image;
mod inode;
mod key;
mod open;
mod part;
mod parts;
mod path;
mod select;
mod sort;
mod stream;
mod survey;
mod table;

pub use as_used::PartLoader;
pub use blob::{BlobRef, Check, Role};
pub use chunk::{Chunk, ChunkTools};
pub use decrypt::{decompress_rootfs, unseal};
pub use dir::{DirEntry, Entries};
pub use error::{BlobFault, Error, PathFault};
pub use file::{Extent, Extents, Pieces};
pub use generated::GeneratedFile;
pub use host::{Blob, Cipher, Crypto, DecodeError, Decoder, Errno, OpenError, Sha256, Store, Zstd};
pub use image::{Generation, Image, Totals};
pub use inode::{Attributes, Inode};
pub use key::{Key, KeyUse};
pub use open::{Checks, Unlock};
pub use puzzlefs_format::{
    self as format, Codec, Device, Digest, Encoding, Extension, FileType, ROOT_INO, Timestamp,
    Xattr, limits,
};
pub use select::{Selector, read_index};
