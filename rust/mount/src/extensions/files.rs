//! The image's files, as `generate` and `check_mount` see them.

use super::Loaded;
use crate::{Host, Sources};
use puzzlefs_base::{Vec, relax};
use puzzlefs_ext::{Attributes, FileStat, Files, errno};
use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_image::{
    ChunkTools, Cipher, DecodeError, Decoder, Digest, Error, FileType, Image, Inode, Store,
};

pub(super) struct Decoding<'a>(pub &'a Loaded, pub &'a dyn Host, pub Option<&'a dyn Cipher>);

impl Decoder for Decoding<'_> {
    fn decode(
        &self,
        extension: &Digest,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<usize, DecodeError> {
        self.0.decode_chunk(self.1, extension, input, output)
    }

    fn cipher(&self) -> Option<&dyn Cipher> {
        self.2
    }
}

/// Only the metadata, which is all that `check_mount` can see.
pub(super) struct Tree<'a>(pub &'a Image);

impl Files for Tree<'_> {
    fn read(&mut self, _: &[u8], _: u64, _: &mut [u8]) -> Result<u64, i32> {
        Err(errno::EOPNOTSUPP)
    }

    fn stat(&self, path: &[u8], follow: bool) -> Result<FileStat, i32> {
        let found = match follow {
            true => self.0.resolve(path),
            false => self.0.resolve_no_follow(path),
        };
        let it = found.map_err(|error| error.errno())?.attributes();
        let attributes = Attributes {
            mode: it.mode(),
            uid: it.uid,
            gid: it.gid,
            nlink: it.nlink,
            size: it.size,
        };
        Ok(FileStat {
            ino: it.ino,
            attributes,
        })
    }
}

/// Reads blobs directly, so that neither the page cache nor a policy is involved.
pub(super) struct ImageFiles<'a, 'b, S> {
    pub image: &'a Image,
    pub sources: &'a mut Sources<'b, S>,
    pub decoder: &'a dyn Decoder,
}

impl<S: Store> Files for ImageFiles<'_, '_, S> {
    fn read(&mut self, path: &[u8], offset: u64, buffer: &mut [u8]) -> Result<u64, i32> {
        let inode = self.image.resolve(path).map_err(|error| error.errno())?;
        match inode.kind() {
            FileType::File if buffer.is_empty() => {}
            FileType::File => self
                .fill(inode, offset, buffer)
                .map_err(|error| error.errno())?,
            FileType::Directory => return Err(errno::EISDIR),
            _ => return Err(errno::EINVAL),
        }
        // `fill` stops early for a task that is being killed.
        relax().then(|| inode.size()).ok_or(errno::EINTR)
    }

    fn stat(&self, path: &[u8], follow: bool) -> Result<FileStat, i32> {
        Tree(self.image).stat(path, follow)
    }
}

impl<S: Store> ImageFiles<'_, '_, S> {
    fn fill(&mut self, inode: Inode<'_>, offset: u64, buffer: &mut [u8]) -> Result<(), Error> {
        let mut scratch = Vec::filled(0, MAX_STORED_CHUNK_LEN)?;
        let mut plain = Vec::filled(0, MAX_CHUNK_LEN)?;
        let mut room = buffer.iter_mut();
        for extent in inode.pieces_from(&inode.extents()?, offset) {
            if room.len() == 0 || !relax() {
                break;
            }
            let tools = ChunkTools {
                sha256: self.sources.sha256,
                zstd: self.sources.zstd,
                decoder: Some(self.decoder),
                scratch: &mut scratch,
            };
            let len = if extent.is_hole() {
                plain.fill(0);
                plain.len()
            } else {
                let blob = extent.chunk.open(self.sources.store)?;
                extent.chunk.read(&blob, tools, &mut plain)?
            };
            let bytes = extent.slice(plain.get(..len).unwrap_or_default())?;
            let skipped = offset.saturating_sub(extent.start) as usize;
            bytes
                .iter()
                .skip(skipped)
                .zip(&mut room)
                .for_each(|(from, to)| *to = *from);
        }
        Ok(())
    }
}
