//! The metadata of v2 and v3, as views of Cap'n Proto messages.
//!
//! A view checks what it touches. [`Record::check`] touches all of an inode, so that no view of
//! it fails later, and charges the work to a [`Budget`].

mod budget;
mod inode;
pub mod layout;
mod rootfs;

pub use budget::Budget;
pub use inode::{Entry, EntryList, LayerIndex, Piece, PieceList, Record, RecordList, Summary};
pub use rootfs::{Rootfs, RootfsIndex};

use crate::capnp::{Pointer, Struct};
use crate::{Digest, Error};

#[inline]
fn digest_bytes<'a>(parent: &Struct<'a>, pointer: Pointer) -> Result<&'a [u8; 32], Error> {
    let bytes = parent.bytes(pointer)?.try_into();
    bytes.map_err(|_| Error::Malformed("a digest is not 32 bytes long"))
}

#[inline]
fn digest(parent: &Struct<'_>, pointer: Pointer) -> Result<Digest, Error> {
    digest_bytes(parent, pointer).copied().map(Digest)
}
