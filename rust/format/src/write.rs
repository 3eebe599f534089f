//! The encoder of v3 rootfs blobs.
//!
//! It writes one layer, or its [parts](crate::parts), into one segment, in linear time, and holds
//! little but its output. A layer or a part stores each digest once, and also the reference to a
//! chunk that files repeat. The same calls give the same bytes. It refuses any inode that a reader
//! would, but leaves it to the caller to make the directories a tree.
//!
//! ```
//! use puzzlefs_format::write::{Body, Encoder, Entry, Inode};
//! use puzzlefs_format::{Digest, Encoding, Stat};
//!
//! let (blob, verity) = (Digest([1; 32]), Digest([2; 32]));
//! let mut encoder = Encoder::new(2)?;
//! let chunk = encoder.add_chunk(blob, verity, Encoding::Raw)?;
//! let inode = |ino, body| Inode { ino, stat: Stat::default(), xattrs: &[], body };
//! let (entries, pieces) = ([Entry { name: b"hello", ino: 2 }], [chunk.piece(0, 6)]);
//! encoder.add_inode(&inode(1, Body::Directory(&entries)))?;
//! encoder.add_inode(&inode(2, Body::File(&pieces)))?;
//! let rootfs = encoder.finish()?;
//! # Ok::<(), puzzlefs_format::Error>(())
//! ```

mod inodes;
mod parts;

use self::parts::Parts;
use crate::capnp::{Builder, Object};
use crate::parts::TableRef;
use crate::schema::layout::*;
use crate::{Device, Digest, Encoding, Error, Extension, Stat, Xattr, limits};
use core::num::NonZeroUsize;
use std::collections::{BTreeMap, HashMap};
use std::vec::Vec;

const FOREIGN_CHUNK: Error = Error::Malformed("a chunk is another encoder's");

/// A chunk that [`Encoder::add_chunk`] has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ChunkId(u32);

impl ChunkId {
    /// `len` bytes of the decoded chunk, from `offset` on.
    pub fn piece(self, offset: u32, len: u32) -> Piece {
        Piece {
            chunk: self,
            offset,
            len,
        }
    }
}

/// A part of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// The chunk that holds it.
    pub chunk: ChunkId,
    /// Where it starts in the decoded chunk.
    pub offset: u32,
    /// Its length, which is not zero.
    pub len: u32,
}

/// An entry of a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry<'a> {
    /// Its name.
    pub name: &'a [u8],
    /// The number of its inode.
    pub ino: u64,
}

/// What an inode is and holds.
#[derive(Clone, Copy, Debug)]
pub enum Body<'a> {
    /// A directory, with its entries sorted by name.
    Directory(&'a [Entry<'a>]),
    /// A regular file.
    File(&'a [Piece]),
    /// A symlink and its target.
    Symlink(&'a [u8]),
    /// A character device.
    CharDevice(Device),
    /// A block device.
    BlockDevice(Device),
    /// A named pipe.
    Fifo,
    /// A socket.
    Socket,
}

/// An inode to write.
#[derive(Clone, Copy, Debug)]
pub struct Inode<'a> {
    /// Its number.
    pub ino: u64,
    /// Its mode, owner and time.
    pub stat: Stat,
    /// Its xattrs, in any order; they are stored sorted.
    pub xattrs: &'a [Xattr<'a>],
    /// Its type and content.
    pub body: Body<'a>,
}

#[derive(Clone, Copy)]
struct Chunk {
    blob: Digest,
    encoding: Encoding,
    codec: Option<Object>,
    /// The reference to its first byte, once there is one.
    start: Option<Object>,
}

/// Writes one rootfs blob. After an error it must be dropped.
pub struct Encoder {
    message: Builder,
    rootfs: Object,
    /// The list of the layer or the current part, which can point only to what follows it.
    records: Object,
    parts: Option<Parts>,
    unwritten: core::ops::Range<u32>,
    last_ino: u64,
    /// For each blob, where its digest was last stored, and its fs-verity digest.
    blobs: BTreeMap<Digest, (Option<Object>, Digest)>,
    chunks: Vec<Chunk>,
    /// The latest for each blob. Hardly any has two encodings, and those would triple the key.
    chunk_ids: HashMap<Digest, ChunkId>,
    extensions: Vec<Extension>,
    config: Option<Vec<u8>>,
    excludes_upstream: bool,
}

impl Encoder {
    /// Starts an image of exactly `inodes` inodes.
    pub fn new(inodes: usize) -> Result<Self, Error> {
        let mut encoder = Self::with_layers(inodes, 1)?;
        let (layer, shape) = (encoder.records.element(0), inode::SHAPE_WITH_TIME);
        encoder.records = (encoder.message).child_list(layer, layer::INODES, shape, inodes)?;
        Ok(encoder)
    }

    /// Starts an image in parts, with so many inodes in each. It needs
    /// [`Encoder::add_linked_inode`], and can have no extensions.
    pub fn in_parts(lengths: &[NonZeroUsize]) -> Result<Self, Error> {
        Error::limit("the number of parts", lengths.len(), limits::MAX_LAYERS)?;
        let inodes = (lengths.iter()).fold(0usize, |sum, it| sum.saturating_add(it.get()));
        let mut encoder = Self::with_layers(inodes, lengths.len())?;
        encoder.parts = Some(Parts::new(encoder.records, lengths));
        Ok(encoder)
    }

    /// Until a layer has begun, `records` is the list of layers.
    fn with_layers(inodes: usize, layers: usize) -> Result<Self, Error> {
        Error::limit("the number of inodes", inodes, limits::MAX_RECORDS)?;
        let mut message = Builder::new()?;
        let rootfs = message.root(rootfs::SHAPE_WITH_ADDITIONS)?;
        let records = message.child_list(rootfs, rootfs::LAYERS, layer::SHAPE, layers)?;
        Ok(Self {
            message,
            rootfs,
            records,
            parts: None,
            unwritten: 0..inodes as u32,
            last_ino: 0,
            blobs: BTreeMap::new(),
            chunks: Vec::new(),
            chunk_ids: HashMap::new(),
            extensions: Vec::new(),
            config: None,
            excludes_upstream: false,
        })
    }

    /// Takes a chunk's blob and that blob's fs-verity digest. A repeat takes no more room.
    pub fn add_chunk(
        &mut self,
        blob: Digest,
        verity: Digest,
        encoding: Encoding,
    ) -> Result<ChunkId, Error> {
        if let Some(&id) = self.chunk_ids.get(&blob)
            && let Some(known) = self.chunks.get(id.0 as usize)
            && known.encoding == encoding
        {
            return Ok(id);
        }
        self.blobs.entry(blob).or_insert((None, verity));
        if self.parts.is_none() {
            self.store_digest(blob)?;
        }
        let codec = match &encoding {
            Encoding::Raw | Encoding::Zstd => None,
            Encoding::Codec(it) => {
                let message = &mut self.message;
                let object = message.new_struct(codec::SHAPE)?;
                message.set(object, codec::DECODED_LEN, it.decoded_len.into());
                message.child_bytes(object, codec::DECODER, &it.decoder.0)?;
                message.child_bytes(object, codec::DECODED_SHA256, &it.decoded_sha256.0)?;
                Some(object)
            }
        };
        let id = ChunkId(self.chunks.len() as u32);
        self.chunks.push(Chunk {
            blob,
            encoding,
            codec,
            start: None,
        });
        self.chunk_ids.insert(blob, id);
        Ok(id)
    }

    /// Where the current layer or part has the digest of a blob that was added.
    fn store_digest(&mut self, blob: Digest) -> Result<Object, Error> {
        let (stored, _) = self.blobs.get_mut(&blob).ok_or(FOREIGN_CHUNK)?;
        match *stored {
            Some(digest) if self.records.precedes(digest) => Ok(digest),
            _ => Ok(*stored.insert(self.message.new_bytes(&blob.0)?)),
        }
    }

    /// Stores the JSON of the OCI image config.
    pub fn set_config(&mut self, json: &[u8]) {
        self.config = Some(json.to_vec());
    }

    /// The extensions to attach, in order. A chunk's decoder must be a required one of them.
    pub fn extensions_mut(&mut self) -> &mut Vec<Extension> {
        &mut self.extensions
    }

    /// Attaches an extension. One that is already attached stays, and can only become required.
    pub fn attach(&mut self, extension: Extension) {
        let same = |it: &&mut Extension| it.digest == extension.digest;
        match self.extensions.iter_mut().find(same) {
            Some(attached) => attached.required |= extension.required,
            None => self.extensions.push(extension),
        }
    }

    /// Gives the image the version that upstream refuses, even if no extension is required.
    pub fn exclude_upstream(&mut self) {
        self.excludes_upstream = true;
    }

    /// The rootfs blob.
    pub fn finish(mut self) -> Result<puzzlefs_base::Vec<u8>, Error> {
        self.complete()?;
        Ok(self.message.finish())
    }

    /// The rootfs blob and, if it is in parts, what its manifest must say of them.
    pub fn finish_with_parts(
        mut self,
        sha256: fn(&[u8]) -> Digest,
    ) -> Result<(puzzlefs_base::Vec<u8>, Option<TableRef>), Error> {
        let Some(parts) = &self.parts else {
            return Ok((self.finish()?, None));
        };
        if !self.extensions.is_empty() {
            return Err(Error::Malformed("an image in parts has an extension"));
        }
        let (table, reference) = parts.table(self.message.bytes(), sha256)?;
        self.complete()?;
        self.message.new_bytes(&table)?;
        Ok((self.message.finish(), Some(reference)))
    }

    /// Writes all that follows the inodes.
    fn complete(&mut self) -> Result<(), Error> {
        if !self.unwritten.is_empty() || self.last_ino == 0 {
            return Err(Error::Malformed(
                "fewer inodes than were announced, or none",
            ));
        }
        let mut codecs = self.chunks.iter().filter_map(|it| it.encoding.codec());
        codecs.try_for_each(|codec| codec.check(&self.extensions))?;
        let version = if self.excludes_upstream || self.extensions.iter().any(|it| it.required) {
            VERSION_3_EXCLUSIVE
        } else {
            VERSION_3
        };
        self.message.set(self.rootfs, rootfs::VERSION, version);
        self.add_additions()?;

        let message = &mut self.message;
        let table =
            message.child_list(self.rootfs, rootfs::VERITY, verity::SHAPE, self.blobs.len())?;
        let blobs = core::mem::take(&mut self.blobs);
        for (object, (blob, (stored, verity))) in table.elements().zip(blobs) {
            let digest = stored.map_or_else(|| message.new_bytes(&blob.0), Ok)?;
            message.point(object, verity::BLOB, digest);
            message.child_bytes(object, verity::DIGEST, &verity.0)?;
        }
        Ok(())
    }

    fn add_additions(&mut self) -> Result<(), Error> {
        let extensions = core::mem::take(&mut self.extensions);
        let count = extensions.len();
        Error::limit("the number of extensions", count, limits::MAX_EXTENSIONS)?;
        let message = &mut self.message;
        let additions = message.child(self.rootfs, rootfs::ADDITIONS, additions::SHAPE)?;
        message.set(additions, additions::MAGIC, ADDITIONS_MAGIC);
        message.set(additions, additions::VERSION, ADDITIONS_VERSION.into());
        if let Some(config) = &self.config {
            Error::limit("the image config", config.len(), limits::MAX_CONFIG_LEN)?;
            message.child_bytes(additions, additions::CONFIG, config)?;
        }
        let list = message.child_list(additions, additions::EXTENSIONS, extension::SHAPE, count)?;
        for (object, it) in list.elements().zip(extensions) {
            self.blobs.entry(it.digest).or_insert((None, it.verity));
            let digest = self.store_digest(it.digest)?;
            let message = &mut self.message;
            message.set(object, extension::REQUIRED, it.required.into());
            message.point(object, extension::BLOB, digest);
            message.child_bytes(object, extension::VERITY, &it.verity.0)?;
        }
        Ok(())
    }
}
