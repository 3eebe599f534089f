//! Writing an open image's metadata again, so that it can be changed.

use crate::{Hasher, verity};
use puzzlefs_format::write::{self, Body, ChunkId, Encoder, Entry};
use puzzlefs_format::{Error::Malformed, Stat};
use puzzlefs_image::{Check, Chunk, Encoding, Error, FileType, Generation, Image, Inode, Store};
use std::collections::HashMap;

/// An encoder that holds all of `image`, of any generation, as one layer. Attach extensions to
/// it or set a config, and finish it. Inode numbers and chunk blobs stay the same.
///
/// The chunks of upstream's images are read from `store`, to mend their verity table.
pub fn reencode(image: &Image, store: &impl Store) -> Result<Encoder, Error> {
    if image.key_id().is_some() {
        return Err(Malformed("an encrypted image cannot be changed; build it again").into());
    }
    let mut copier = Copier {
        image,
        store,
        encoder: Encoder::new(image.totals().inodes as usize)?,
        chunks: HashMap::new(),
    };
    image
        .inodes()
        .try_for_each(|inode| copier.add_inode(inode))?;
    let mut encoder = copier.encoder;
    encoder.extensions_mut().extend(image.extensions());
    if let Some(config) = image.config() {
        encoder.set_config(config);
    }
    if image.excludes_upstream() {
        encoder.exclude_upstream();
    }
    Ok(encoder)
}

struct Copier<'a, S> {
    image: &'a Image,
    store: &'a S,
    encoder: Encoder,
    chunks: HashMap<Chunk, ChunkId>,
}

impl<S: Store> Copier<'_, S> {
    fn add_inode(&mut self, inode: Inode<'_>) -> Result<(), Error> {
        if inode.generated_bytes().is_some() {
            return Err(Malformed("a generated file has no chunks to store").into());
        }
        let entries = inode.entries().map(|entry| Entry {
            name: entry.name,
            ino: entry.inode.ino(),
        });
        let entries: Vec<_> = entries.collect();
        let pieces = inode
            .pieces()
            .map(|it| Ok(self.add_chunk(it.chunk)?.piece(it.offset, it.len)))
            .collect::<Result<Vec<_>, Error>>()?;
        let attributes = inode.attributes();
        Ok(self.encoder.add_inode(&write::Inode {
            ino: attributes.ino,
            stat: Stat {
                permissions: attributes.permissions,
                uid: attributes.uid,
                gid: attributes.gid,
                mtime: attributes.mtime,
            },
            xattrs: &inode.xattrs().collect::<Vec<_>>(),
            body: match attributes.kind {
                FileType::Directory => Body::Directory(&entries),
                FileType::File => Body::File(&pieces),
                FileType::Symlink => Body::Symlink(inode.link_target().unwrap_or_default()),
                FileType::CharDevice => Body::CharDevice(attributes.rdev),
                FileType::BlockDevice => Body::BlockDevice(attributes.rdev),
                FileType::Fifo => Body::Fifo,
                FileType::Socket => Body::Socket,
            },
        })?)
    }

    fn add_chunk(&mut self, chunk: Chunk) -> Result<ChunkId, Error> {
        if let Some(&id) = self.chunks.get(&chunk) {
            return Ok(id);
        }
        // Before v3 a compressed chunk has no seek table, without which upstream cannot read it.
        if chunk.encoding == Encoding::Zstd && self.image.generation() < Generation::V3 {
            self.encoder.exclude_upstream();
        }
        let recorded = self.image.recorded_verity(&chunk.digest);
        let verity = match recorded.filter(|_| self.image.additions_version().is_some()) {
            Some(verity) => verity,
            None => verity::digest(&chunk.blob().load(self.store, &mut Hasher, &Check::Sha256)?),
        };
        let id = self
            .encoder
            .add_chunk(chunk.digest, verity, chunk.encoding)?;
        self.chunks.insert(chunk, id);
        Ok(id)
    }
}
