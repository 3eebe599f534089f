//! The metadata of v1. Its names are arrays of integers, which cannot be used in place, so each
//! blob is converted to the message that v2 would have for it.
//!
//! The tables here say which CBOR item goes to which field; `visitor` walks them with serde.

mod scan;
mod visitor;

use crate::capnp::{Builder, Field, Message, Object, Pointer, Shape};
use crate::relax;
use crate::schema::layout::*;
use crate::{Error, FileType};
use puzzlefs_base::Vec;

const UNEXPECTED: Error = Error::Malformed("CBOR that is not v1 metadata");

/// What a CBOR item must be, and where it goes in the struct that is being filled.
enum Rule {
    /// A map with exactly these keys, whose values all go to the same struct.
    Map(&'static [(&'static str, Rule)]),
    /// An array, each element of which fills a struct of a new list.
    List(Pointer, Shape, &'static Rule),
    /// A value that fills a new struct.
    Child(Pointer, Shape, &'static Rule),
    Integer(Field),
    Flag(Field),
    /// Null, or an array of integers that are bytes.
    Octets(Pointer),
    /// A byte string that refers to another blob.
    Reference,
    /// A byte string that is an inode.
    Record,
    /// Null, or a map from octets to octets.
    VerityTable,
    /// The version, which must be 1.
    Version,
    /// One of a map's keys; the result is its index.
    Key(&'static [(&'static str, Rule)]),
    /// One of the octets; the result is its value.
    Octet,
}

const ROOTFS: Rule = Rule::Map(&[
    (
        "metadatas",
        Rule::List(rootfs::LAYERS, reference::SHAPE, &Rule::Reference),
    ),
    ("fs_verity_data", Rule::VerityTable),
    ("manifest_version", Rule::Version),
]);
const LAYER: Rule = Rule::List(layer::INODES, inode::SHAPE, &Rule::Record);

const ENTRY: Rule = Rule::Map(&[
    ("ino", Rule::Integer(entry::NUMBER)),
    ("name", Rule::Octets(entry::NAME)),
]);
const DIRECTORY: Rule = Rule::Map(&[
    ("look_below", Rule::Flag(directory::LOOK_BELOW)),
    (
        "entries",
        Rule::List(directory::ENTRIES, entry::SHAPE, &ENTRY),
    ),
]);

const PIECE: Rule = Rule::Map(&[
    (
        "blob",
        Rule::Child(piece::REFERENCE, reference::SHAPE, &Rule::Reference),
    ),
    ("len", Rule::Integer(piece::LEN)),
]);
const FILE: Rule = Rule::Map(&[("chunks", Rule::List(inode::BODY, piece::SHAPE, &PIECE))]);

const XATTR: Rule = Rule::Map(&[
    ("key", Rule::Octets(xattr::NAME)),
    ("val", Rule::Octets(xattr::VALUE)),
]);
const EXTRAS: Rule = Rule::Map(&[
    ("xattrs", Rule::List(extras::XATTRS, xattr::SHAPE, &XATTR)),
    ("symlink_target", Rule::Octets(extras::TARGET)),
]);

const V1_WHITEOUT: u8 = 14;
const THIS_BLOB: u8 = 0;
const OTHER_BLOB: u8 = 1;
const COMPRESSED: u8 = 0x80;

/// Converts a v1 rootfs blob.
pub fn convert_rootfs(blob: &[u8]) -> Result<Message, Error> {
    convert(blob, rootfs::SHAPE, &ROOTFS)
}

/// Converts a v1 inode blob.
pub fn convert_layer(blob: &[u8]) -> Result<Message, Error> {
    convert(blob, layer::SHAPE, &LAYER)
}

fn convert(blob: &[u8], shape: Shape, rule: &'static Rule) -> Result<Message, Error> {
    let mut converter = Converter {
        blob,
        unread: blob.len(),
        message: Builder::new()?,
        octets: Vec::new(),
        failure: None,
    };
    let root = converter.message.root(shape)?;
    converter.item(0, root, rule)?;
    Message::new(converter.message.finish())
}

struct Converter<'a> {
    blob: &'a [u8],
    /// Inodes could all name one list, so no more is converted than the blob holds.
    unread: usize,
    message: Builder,
    octets: Vec<u8>,
    /// Without `alloc`, serde's errors carry nothing, so the cause waits here.
    failure: Option<Error>,
}

impl Converter<'_> {
    /// Converts the item at `offset` into `object`.
    fn item(&mut self, offset: u64, object: Object, rule: &'static Rule) -> Result<(), Error> {
        let rest = usize::try_from(offset)
            .ok()
            .and_then(|at| self.blob.get(at..));
        let item = rest.and_then(scan::first_item).ok_or(UNEXPECTED)?;
        let unread = self.unread.checked_sub(item.len());
        self.unread = unread.ok_or(Error::Malformed(
            "shared offsets describe more than is stored",
        ))?;
        visitor::fill(self, item, object, rule)
    }

    fn reference(&mut self, mut bytes: &[u8], object: Object) -> Result<(), Error> {
        let offset = u64::from_le_bytes(take(&mut bytes)?);
        let [kind] = take(&mut bytes)?;
        if kind & !COMPRESSED != OTHER_BLOB {
            return Err(Error::Malformed(
                "a chunk or layer is not in a blob of its own",
            ));
        }
        self.message.set(object, reference::OFFSET, offset);
        self.message.set(
            object,
            reference::COMPRESSED,
            (kind & COMPRESSED != 0).into(),
        );
        self.message.child_bytes(object, reference::BLOB, bytes)
    }

    fn record(&mut self, bytes: &[u8], record: Object) -> Result<(), Error> {
        relax()?;
        let bytes = &mut &*bytes;
        let ino = u64::from_le_bytes(take(bytes)?);
        let [code] = take(bytes)?;
        let first = u64::from_le_bytes(take(bytes)?);
        let second = u64::from_le_bytes(take(bytes)?);
        let uid = u32::from_le_bytes(take(bytes)?);
        let gid = u32::from_le_bytes(take(bytes)?);
        let permissions = u16::from_le_bytes(take(bytes)?);
        let [has_extras] = take(bytes)?;
        let extras_offset = u64::from_le_bytes(take(bytes)?);
        let [extras_blob, ..] = take::<33>(bytes)?;

        // v1 numbers the types as `d_type` does.
        let kind = TYPES.into_iter().find(|&kind| kind as u8 == code);
        let otherwise = if code == V1_WHITEOUT { WHITEOUT } else { 0 };
        let message = &mut self.message;
        message.set(record, inode::NUMBER, ino);
        message.set(record, inode::TYPE, kind.map_or(otherwise, type_code));
        message.set(record, inode::UID, uid.into());
        message.set(record, inode::GID, gid.into());
        message.set(record, inode::PERMISSIONS, permissions.into());
        match kind {
            Some(FileType::File) => self.item(first, record, &FILE)?,
            Some(FileType::Directory) => {
                let directory = message.child(record, inode::BODY, directory::SHAPE)?;
                self.item(first, directory, &DIRECTORY)?;
            }
            Some(FileType::CharDevice | FileType::BlockDevice) => {
                let device = message.child(record, inode::BODY, device::SHAPE)?;
                message.set(device, device::MAJOR, first);
                message.set(device, device::MINOR, second);
            }
            _ => {}
        }
        match (has_extras, extras_blob) {
            (0, _) => Ok(()),
            (_, THIS_BLOB) => {
                let extras = self.message.child(record, inode::EXTRAS, extras::SHAPE)?;
                self.item(extras_offset, extras, &EXTRAS)
            }
            _ => Err(Error::Malformed("an inode's xattrs are in another blob")),
        }
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Error> {
    let (first, rest) = bytes.split_first_chunk().ok_or(UNEXPECTED)?;
    *bytes = rest;
    Ok(*first)
}
