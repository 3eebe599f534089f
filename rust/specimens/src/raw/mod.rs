//! Encodes whatever it is told to, in any generation.

mod capnp;
mod cbor;

use crate::MemStore;
use puzzlefs_format::schema::layout::{WHITEOUT, type_code};
use puzzlefs_image::{Digest, FileType, Generation};

/// All generations.
pub const GENERATIONS: [Generation; 3] = [Generation::V1, Generation::V2, Generation::V3];

/// A layer's records, in the order in which they are stored.
pub type Layer = Vec<Record>;

/// An inode, with nothing checked.
#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Its number.
    pub ino: u64,
    /// Its type, as v2 numbers them.
    pub code: u64,
    /// Its mode.
    pub permissions: u16,
    /// Its owner, which is also its group.
    pub owner: u32,
    /// What its type says that it holds, or something else.
    pub body: Body,
    /// Its xattrs' names and values.
    pub xattrs: Vec<(Vec<u8>, Vec<u8>)>,
    /// Its link target.
    pub target: Option<Vec<u8>>,
}

/// What an inode holds.
#[derive(Clone, Debug, Default)]
pub enum Body {
    /// Nothing.
    #[default]
    None,
    /// A major and a minor number.
    Device(u64, u64),
    /// Names with their numbers, and whether the list looks below.
    Directory(Vec<(Vec<u8>, u64)>, bool),
    /// Pieces.
    File(Vec<Piece>),
    /// The very body and extras of the record before it, stored once.
    Shared,
}

/// A part of a file.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    /// Its blob.
    pub blob: Digest,
    /// Whether that is compressed.
    pub compressed: bool,
    /// Where it starts in the chunk.
    pub offset: u64,
    /// Its length.
    pub len: u64,
}

impl Piece {
    /// A piece of a raw chunk.
    pub fn raw(blob: Digest, offset: u64, len: u64) -> Self {
        Self {
            blob,
            compressed: false,
            offset,
            len,
        }
    }

    /// A piece of a compressed chunk.
    pub fn zstd(blob: Digest, offset: u64, len: u64) -> Self {
        Self {
            compressed: true,
            ..Self::raw(blob, offset, len)
        }
    }
}

/// An inode of any type.
pub fn record(ino: u64, kind: FileType, body: Body) -> Record {
    Record {
        ino,
        code: type_code(kind),
        permissions: 0o755,
        body,
        ..Record::default()
    }
}

/// A directory.
pub fn dir(ino: u64, entries: &[(&str, u64)]) -> Record {
    let entries = entries.iter().map(|&(name, ino)| (name.into(), ino));
    record(
        ino,
        FileType::Directory,
        Body::Directory(entries.collect(), false),
    )
}

/// A directory that looks below.
pub fn partial_dir(ino: u64, entries: &[(&str, u64)]) -> Record {
    let mut record = dir(ino, entries);
    if let Body::Directory(_, looks_below) = &mut record.body {
        *looks_below = true;
    }
    record
}

/// A regular file.
pub fn file(ino: u64, pieces: &[Piece]) -> Record {
    record(ino, FileType::File, Body::File(pieces.to_vec()))
}

/// A symlink.
pub fn symlink(ino: u64, target: &str) -> Record {
    Record {
        target: Some(target.into()),
        ..record(ino, FileType::Symlink, Body::None)
    }
}

/// A whiteout.
pub fn whiteout(ino: u64) -> Record {
    Record {
        ino,
        code: WHITEOUT,
        ..Record::default()
    }
}

impl MemStore {
    /// Stores an image whose layers are given newest first, and returns its manifest's digest.
    pub fn put_image(&mut self, generation: Generation, layers: &[Layer]) -> Digest {
        self.put_tampered(generation, layers, &mut |_| {})
    }

    /// Does the same, but lets `tamper` change each metadata blob before its digest is taken.
    /// The rootfs comes last.
    pub fn put_tampered(
        &mut self,
        generation: Generation,
        layers: &[Layer],
        tamper: &mut dyn FnMut(&mut Vec<u8>),
    ) -> Digest {
        let mut tampered = |mut bytes| {
            tamper(&mut bytes);
            bytes
        };
        if generation == Generation::V3 {
            return self.put_rootfs(&tampered(capnp::rootfs_v3(layers)));
        }
        let is_cbor = generation == Generation::V1;
        let encode = if is_cbor { cbor::layer } else { capnp::layer };
        let blobs = layers
            .iter()
            .map(|layer| self.put(&tampered(encode(layer))));
        let blobs: Vec<_> = blobs.collect();
        let encode = if is_cbor {
            cbor::rootfs
        } else {
            capnp::rootfs_v2
        };
        self.put(&tampered(encode(&blobs)))
    }

    /// A file that holds `text`, in a chunk of its own.
    pub fn text_file(&mut self, ino: u64, text: &str) -> Record {
        file(
            ino,
            &[Piece::raw(self.put(text.as_bytes()), 0, text.len() as u64)],
        )
    }
}
