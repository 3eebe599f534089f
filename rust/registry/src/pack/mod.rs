//! The form that an image has in a registry. `docs/registry.md` specifies it.
//!
//! A *pack* holds a run of the image's blobs, its *members*, each compressed by itself. The
//! [`Table`] says where each member lies. [`cut()`] chooses the runs.

mod cut;
mod delta;
mod table;

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};

use puzzlefs_store::{Descriptor, Digest};
use sha2::{Digest as _, Sha256};

pub use self::cut::cut;
pub use self::delta::{DeltaLayers, INDEX_TYPE as DELTA_INDEX_TYPE, PATCHES_MAGIC, PATCHES_TYPE};
pub use self::table::{Member, Pack, Table};
use crate::Error;

/// The config of a packed image, which is the image's entry in `index.json`.
pub const CONFIG_TYPE: &str = "application/vnd.puzzlefs.pack.config.v1+json";
/// Its first layer.
pub const TABLE_TYPE: &str = "application/vnd.puzzlefs.pack.table.v1";
/// Its other layers.
pub const PACK_TYPE: &str = "application/vnd.puzzlefs.pack.v1";
/// What the config's type starts with in every version.
pub const CONFIG_TYPE_STEM: &str = "application/vnd.puzzlefs.pack.config.";

/// Starts a pack, so that no tool takes its first member for the start of a compressed layer.
const PACK_MAGIC: &[u8; 8] = b"PZFSPAK1";

/// Writes a blob into a temporary file and hashes it, since an upload starts with its digest.
pub struct Spool {
    file: BufWriter<File>,
    hasher: Sha256,
    size: u64,
}

impl Spool {
    pub fn starting_with(bytes: &[u8]) -> Result<Self, Error> {
        let mut spool = Self {
            file: BufWriter::new(tempfile::tempfile().map_err(Error::Temporary)?),
            hasher: Sha256::new(),
            size: 0,
        };
        spool.append(bytes)?;
        Ok(spool)
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.write_all(bytes).map_err(Error::Temporary)
    }

    pub fn finish(self, media_type: &str) -> Result<(Descriptor, File), Error> {
        let file = self
            .file
            .into_inner()
            .map_err(|error| Error::Temporary(error.into()))?;
        let digest = Digest(self.hasher.finalize().into());
        Ok((Descriptor::new(media_type, digest, self.size), file))
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.file.write(bytes)?;
        self.hasher.update(&bytes[..len]);
        self.size += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Makes one pack.
pub struct PackWriter {
    spool: Spool,
    members: Vec<Member>,
    compressor: zstd::bulk::Compressor<'static>,
}

impl PackWriter {
    pub fn new(zstd_level: i32) -> Result<Self, Error> {
        Ok(Self {
            spool: Spool::starting_with(PACK_MAGIC)?,
            members: Vec::new(),
            compressor: zstd::bulk::Compressor::new(zstd_level).map_err(Error::Temporary)?,
        })
    }

    pub fn add(&mut self, digest: Digest, blob: &[u8]) -> Result<(), Error> {
        let size = u32::try_from(blob.len())
            .ok()
            .filter(|&size| Member::allows(size));
        let size =
            size.ok_or_else(|| Error::Usage(format!("the blob {digest} is too large to push")))?;
        // A small gain is not worth decoding, nor a digest that depends on zstd's version.
        let compressed = self.compressor.compress(blob).ok();
        let compressed = compressed.filter(|bytes| bytes.len() < blob.len() - blob.len() / 16);
        let stored = compressed.as_deref().unwrap_or(blob);
        self.members.push(Member {
            digest,
            offset: self.spool.size,
            stored: stored.len() as u32,
            size,
        });
        self.spool.append(stored)
    }

    pub fn finish(self) -> Result<(Pack, File), Error> {
        let (blob, file) = self.spool.finish(PACK_TYPE)?;
        let pack = Pack {
            digest: blob.digest,
            size: blob.size,
            members: self.members,
        };
        Ok((pack, file))
    }
}

/// Reads a member from a pack that is positioned at it. The caller checks the digest.
pub fn read_member(pack: impl Read, member: &Member) -> Result<Vec<u8>, Error> {
    let stored = read_at_most(pack, member.stored).map_err(Error::from_reader)?;
    if member.stored == member.size {
        return Ok(stored);
    }
    zstd::Decoder::with_buffer(stored.as_slice())
        .and_then(|decoder| read_at_most(decoder, member.size))
        .map_err(|_| Error::Damaged(member.digest))
}

/// Allocates for the bytes that arrive, not for those that a table promises.
fn read_at_most(reader: impl Read, len: u32) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len.min(1 << 20) as usize);
    reader.take(len.into()).read_to_end(&mut bytes)?;
    Ok(bytes)
}
