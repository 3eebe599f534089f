//! A layer's inodes, and what they hold.

use super::layout::*;
use super::{Budget, digest, digest_bytes};
use crate::capnp::{List, ListPlace, Message, Span, Struct};
use crate::model::{check_range, check_target};
use crate::parts::Links;
use crate::{
    Codec, Device, Digest, Encoding, Error, Extension, FileType, Stat, Timestamp, Xattr, limits,
};
use crate::{relax, zeros};

const PAST_THE_END: Error = Error::Malformed("an index is past the end of its list");

/// Where a layer's inodes are in their message.
#[derive(Clone, Copy, Debug)]
pub struct LayerIndex {
    records: ListPlace,
    /// Without our additions, the places of times and codecs mean nothing.
    has_additions: bool,
}

impl LayerIndex {
    /// Finds the inodes of an inode blob.
    pub fn parse(message: &Message) -> Result<Self, Error> {
        Self::new(message.root()?, false)
    }

    /// Finds the inodes of a [part](crate::parts).
    pub fn of_part(message: &Message) -> Result<Self, Error> {
        Ok(Self {
            records: message.leading_list()?,
            has_additions: true,
        })
    }

    /// Whether `part`, which starts at this byte of the rootfs, has this layer's list of inodes.
    pub fn is_part(&self, part: &Self, start: usize) -> bool {
        self.records.is_at(&part.records, start)
    }

    pub(super) fn new(layer: Struct<'_>, has_additions: bool) -> Result<Self, Error> {
        Ok(Self {
            records: layer.list(layer::INODES)?.place(),
            has_additions,
        })
    }
}

/// The inodes of a layer, by ascending number.
#[derive(Clone, Copy)]
pub struct RecordList<'a> {
    list: List<'a>,
    has_additions: bool,
}

impl<'a> RecordList<'a> {
    /// Joins a message and an index that was parsed from it.
    #[inline]
    pub fn new(message: &'a Message, index: &LayerIndex) -> Self {
        Self {
            list: message.list(index.records),
            has_additions: index.has_additions,
        }
    }

    /// The number of records.
    #[inline]
    pub fn count(&self) -> u32 {
        self.list.count()
    }

    /// A record by its place.
    #[inline]
    pub fn get(&self, index: u32) -> Option<Record<'a>> {
        Some(Record {
            fields: self.list.get(index)?,
            has_additions: self.has_additions,
        })
    }

    /// All records, with their places.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = (u32, Record<'a>)> {
        (0..self.count()).map_while(move |index| Some((index, self.get(index)?)))
    }

    /// The record that decides for a number: the first that is not a whiteout, if there is one.
    pub fn find(&self, ino: u64) -> Option<Record<'a>> {
        let first = self.list.partition_point(|it| it.get(inode::NUMBER) < ino);
        let same = |index| self.get(index).filter(|record| record.ino() == ino);
        let mut records = (first..self.count()).map_while(same);
        records.find(|it| !it.is_whiteout()).or_else(|| same(first))
    }
}

/// What [`Record::check`] learns on its way.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    /// The inode's type.
    pub kind: FileType,
    /// The length of a file or a link's target; else 0.
    pub size: u64,
    /// How much of a file is holes.
    pub hole_bytes: u64,
    /// The number of its xattrs.
    pub xattrs: u32,
}

/// An inode as one layer stores it.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    fields: Struct<'a>,
    has_additions: bool,
}

impl<'a> Record<'a> {
    /// Its number.
    #[inline]
    pub fn ino(&self) -> u64 {
        self.fields.get(inode::NUMBER)
    }

    /// Whether it says that its number is deleted.
    #[inline]
    pub fn is_whiteout(&self) -> bool {
        self.fields.get(inode::TYPE) == WHITEOUT
    }

    /// Its type, which a whiteout lacks.
    #[inline]
    pub fn kind(&self) -> Result<FileType, Error> {
        let kind = TYPES.get((self.fields.get(inode::TYPE) as usize).wrapping_sub(1));
        kind.copied()
            .ok_or(Error::Malformed("an inode is of an unknown type"))
    }

    /// Its mode, owner and time.
    #[inline]
    pub fn stat(&self) -> Stat {
        let get = |field| self.fields.get(field);
        // To Linux this id means "none", and no file can be given it.
        let id = |field| match get(field) as u32 {
            u32::MAX => 0,
            id => id,
        };
        let mtime = self.has_additions.then(|| Timestamp {
            secs: get(inode::MTIME_SECS).cast_signed(),
            nanos: get(inode::MTIME_NANOS) as u32,
        });
        Stat {
            permissions: get(inode::PERMISSIONS) as u16 & 0o7777,
            uid: id(inode::UID),
            gid: id(inode::GID),
            mtime: mtime.unwrap_or_default(),
        }
    }

    /// Its place in the tree, if it is in a part.
    pub fn links(&self) -> Result<Links, Error> {
        let mut links = Links {
            count: self.fields.get(inode::LINKS) as u32,
            ..Links::default()
        };
        if self.kind()? == FileType::Directory {
            let directory = self.fields.child(inode::BODY)?;
            links.parent = directory.get(directory::PARENT) as u32;
            links.position = directory.get(directory::POSITION) as u32;
        }
        Ok(links)
    }

    /// The number of a device.
    pub fn device(&self) -> Result<Device, Error> {
        let device = self.fields.child(inode::BODY)?;
        Device::new(device.get(device::MAJOR), device.get(device::MINOR))
    }

    /// The entries of a directory.
    #[inline]
    pub fn entries(&self) -> Result<EntryList<'a>, Error> {
        let directory = self.fields.child(inode::BODY)?;
        Ok(EntryList {
            list: directory.list(directory::ENTRIES)?,
            looks_below: directory.get(directory::LOOK_BELOW) != 0,
        })
    }

    /// The pieces of a regular file.
    #[inline]
    pub fn pieces(&self) -> Result<PieceList<'a>, Error> {
        Ok(PieceList {
            list: self.fields.list(inode::BODY)?,
            has_additions: self.has_additions,
        })
    }

    /// The target of a symlink.
    pub fn link_target(&self) -> Result<&'a [u8], Error> {
        self.fields.child(inode::EXTRAS)?.bytes(extras::TARGET)
    }

    /// Its xattrs.
    pub fn xattrs(
        &self,
    ) -> Result<impl Iterator<Item = Result<Xattr<'a>, Error>> + use<'a>, Error> {
        let list = self.fields.child(inode::EXTRAS)?.list(extras::XATTRS)?;
        let count = list.count() as usize;
        Error::limit("the number of an inode's xattrs", count, limits::MAX_XATTRS)?;
        Ok(list.iter().map(|xattr| {
            Ok(Xattr {
                name: xattr.bytes(xattr::NAME)?,
                value: xattr.bytes(xattr::VALUE)?,
            })
        }))
    }

    /// Checks all of it but a directory's entries.
    #[inline]
    pub fn check(&self, extensions: &[Extension], budget: &mut Budget) -> Result<Summary, Error> {
        self.stat().check()?;
        let kind = self.kind()?;
        let mut hole_bytes = 0;
        let size = if kind == FileType::File {
            self.pieces()?.check(extensions, budget, &mut hole_bytes)?
        } else if kind == FileType::Symlink {
            let target = self.link_target()?;
            check_target(target)?;
            budget.spend(target.len() as u64)?;
            target.len() as u64
        } else if kind.is_device() {
            self.device().map(|_| 0)?
        } else {
            0
        };
        let xattrs = match self.fields.has(inode::EXTRAS) {
            true => self.check_xattrs(budget)?,
            false => 0,
        };
        Ok(Summary {
            kind,
            size,
            hole_bytes,
            xattrs,
        })
    }

    fn check_xattrs(&self, budget: &mut Budget) -> Result<u32, Error> {
        let mut count = 0u32;
        for xattr in self.xattrs()? {
            let xattr = xattr?;
            xattr.check()?;
            budget.spend_on_entry(xattr.name)?;
            budget.spend(xattr.value.len() as u64)?;
            count = count.saturating_add(1);
            relax()?;
        }
        Ok(count)
    }
}

/// An entry of a directory, whose name is not checked.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    /// The number of its inode.
    pub ino: u64,
    /// Its name.
    pub name: &'a [u8],
    /// Where the name is.
    pub span: Span,
}

/// The entries that one layer stores for a directory.
#[derive(Clone, Copy)]
pub struct EntryList<'a> {
    list: List<'a>,
    looks_below: bool,
}

impl<'a> EntryList<'a> {
    /// The number of entries.
    #[inline]
    pub fn count(&self) -> u32 {
        self.list.count()
    }

    /// Whether the list goes on in the next layer that has the directory.
    #[inline]
    pub fn looks_below(&self) -> bool {
        self.looks_below
    }

    /// An entry.
    #[inline]
    pub fn get(&self, index: u32) -> Result<Entry<'a>, Error> {
        let entry = self.list.get(index).ok_or(PAST_THE_END)?;
        let (name, span) = entry.placed_bytes(entry::NAME)?;
        let ino = entry.get(entry::NUMBER);
        Ok(Entry { ino, name, span })
    }

    /// The inode numbers alone.
    #[inline]
    pub fn numbers(self) -> impl Iterator<Item = u64> {
        self.list.iter().map(|entry| entry.get(entry::NUMBER))
    }
}

/// A part of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// The blob that holds its chunk.
    pub blob: Digest,
    /// How it does.
    pub encoding: Encoding,
    /// Where the piece starts in the decoded chunk.
    pub offset: u32,
    /// Its length.
    pub len: u32,
}

/// The pieces of a regular file.
#[derive(Clone, Copy)]
pub struct PieceList<'a> {
    list: List<'a>,
    has_additions: bool,
}

impl PieceList<'_> {
    /// The number of pieces.
    #[inline]
    pub fn count(&self) -> u32 {
        self.list.count()
    }

    /// A piece of a record that passed [`Record::check`].
    #[inline]
    pub fn get(&self, index: u32) -> Result<Piece, Error> {
        let piece = self.list.get(index).ok_or(PAST_THE_END)?;
        let reference = piece.child(piece::REFERENCE)?;
        Ok(Piece {
            blob: digest(&reference, reference::BLOB)?,
            encoding: self.encoding(&reference)?,
            offset: reference.get(reference::OFFSET) as u32,
            len: piece.get(piece::LEN) as u32,
        })
    }

    /// The lengths alone.
    #[inline]
    pub fn lengths(self) -> impl Iterator<Item = u64> {
        self.list.iter().map(|piece| piece.get(piece::LEN))
    }

    #[inline]
    fn encoding(&self, reference: &Struct<'_>) -> Result<Encoding, Error> {
        if !(self.has_additions && reference.has(reference::CODEC)) {
            return Ok(match reference.get(reference::COMPRESSED) {
                0 => Encoding::Raw,
                _ => Encoding::Zstd,
            });
        }
        let codec = reference.child(reference::CODEC)?;
        Ok(Encoding::Codec(Codec {
            decoder: digest(&codec, codec::DECODER)?,
            decoded_len: codec.get(codec::DECODED_LEN) as u32,
            decoded_sha256: digest(&codec, codec::DECODED_SHA256)?,
        }))
    }

    /// Checks each piece, and returns the sum of their lengths.
    #[inline]
    fn check(
        &self,
        extensions: &[Extension],
        budget: &mut Budget,
        hole_bytes: &mut u64,
    ) -> Result<u64, Error> {
        budget.spend(u64::from(self.count()).wrapping_mul(16))?;
        let mut size = 0u64;
        for (index, piece) in (0..u32::MAX).zip(self.list.iter()) {
            if index % 1024 == 1023 {
                relax()?;
            }
            let reference = piece.child(piece::REFERENCE)?;
            let blob = digest_bytes(&reference, reference::BLOB)?;
            let encoding = self.encoding(&reference)?;
            if let Some(codec) = encoding.codec() {
                codec.check(extensions)?;
            }
            let len = piece.get(piece::LEN);
            check_range(reference.get(reference::OFFSET), len, encoding.codec())?;
            if zeros::is_zeros(blob, &encoding) {
                *hole_bytes = hole_bytes.saturating_add(len);
            }
            size = size.saturating_add(len);
        }
        Ok(size)
    }
}
