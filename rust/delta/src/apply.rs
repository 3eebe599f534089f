//! Rebuilding blobs from patches.

use std::io::Read;
use std::sync::Arc;

use puzzlefs_host::ChunkCache;
use puzzlefs_image::limits::MAX_STORED_CHUNK_LEN;
use puzzlefs_image::{BlobFault, Check, Chunk, Encoding, Key};
use puzzlefs_store::{Digest, Store};

use crate::vault::Vault;
use crate::{ChunkPatch, Contents, Error, Index, MetadataPatch, Version, blob, patch};

/// Neighbouring patches of one large file use the same sources.
const CACHE_LEN: usize = 32 << 20;

/// The image that a delta starts from, in the receiver's store. Threads may share it.
pub struct Base {
    store: Store,
    contents: Contents,
    vault: Vault,
    cache: ChunkCache,
}

impl Base {
    /// Reads the metadata of the image with this manifest. It needs no tag, and may lack chunks.
    /// If it is encrypted, its key must be among `keys`.
    pub fn open(store: &Store, manifest: &Digest, keys: &[Key]) -> Result<Self, Error> {
        if !store.blob_path(manifest).exists() {
            return Err(Error::WrongBase {
                base: *manifest,
                dir: store.dir().into(),
            });
        }
        let Version {
            contents, vault, ..
        } = Version::open(store, manifest, keys)?;
        Ok(Self {
            contents,
            vault,
            store: store.clone(),
            cache: ChunkCache::new(CACHE_LEN),
        })
    }

    /// Parses the index of a delta from this image.
    pub fn read_index(&self, bytes: &[u8]) -> Result<Index, Error> {
        self.vault.open_index(bytes)
    }

    /// Whether the store has the chunks that `patch` works on.
    pub fn has_sources(&self, patch: &ChunkPatch) -> bool {
        let is_there = |chunk| self.store.blob_path(chunk).exists();
        patch
            .sources
            .iter()
            .all(|&number| self.contents.chunks.get(number).is_some_and(is_there))
    }

    /// The checked blob that the `bytes` of `patch` give.
    pub fn rebuild_metadata(
        &self,
        (index, patch): (&Index, &MetadataPatch),
        bytes: &[u8],
    ) -> Result<Vec<u8>, Error> {
        let old = self
            .vault
            .join_metadata(self.contents.metadata.iter().map(|it| self.store.read(it)))?;
        let output = patch::apply(&old, &self.vault.open_patch(bytes)?, patch.len)?;
        if Digest::of(&output) == patch.blob {
            return Ok(output);
        }
        match self.vault.seal_rootfs(&output) {
            Some(blob) if Digest::of(&blob) == patch.blob => Ok(blob),
            sealed => Err(wrong_result(index, patch.blob, sealed.is_some())),
        }
    }

    /// Those of the checked chunks of `new` that the `bytes` of `patch` give and that are wanted.
    pub fn rebuild_chunks(
        &self,
        (index, patch): (&Index, &ChunkPatch),
        bytes: &[u8],
        new: &Contents,
        wants: &dyn Fn(&Digest) -> bool,
    ) -> Result<Vec<(Digest, Vec<u8>)>, Error> {
        let sources = patch.sources.iter().map(|&number| self.source(number));
        let old = sources.collect::<Result<Vec<_>, _>>()?.concat();
        let output = patch::apply(&old, &self.vault.open_patch(bytes)?, patch.output_len())?;
        let (mut rest, mut chunks) = (&output[..], Vec::new());
        for target in &patch.targets {
            let content = rest.split_off(..target.len).ok_or(Error::Damaged)?;
            let digest = *new.chunk(target.number).ok_or(Error::Damaged)?;
            if !wants(&digest) {
                continue;
            }
            let blob = self.vault.seal_chunk(match target.level {
                0 => content.to_vec(),
                level => blob::compress(content, level)?,
            });
            if Digest::of(&blob) != digest {
                return Err(self.explain(index, patch, digest, target.level));
            }
            chunks.push((digest, blob));
        }
        Ok(chunks)
    }

    /// How many threads are worth giving patches to.
    pub fn threads() -> usize {
        crate::limits::threads()
    }

    /// Sources are not hashed, since what is made of them is.
    fn source(&self, number: usize) -> Result<Arc<[u8]>, Error> {
        let digest = self.contents.chunks.get(number).ok_or(Error::Damaged)?;
        let key = Chunk {
            digest: digest.0.into(),
            encoding: Encoding::Raw,
            check: Check::None,
        };
        let load = || {
            let mut stored = Vec::with_capacity(MAX_STORED_CHUNK_LEN);
            let file = self.store.open_blob(digest).ok();
            let read = file.and_then(|file| {
                file.take(MAX_STORED_CHUNK_LEN as u64)
                    .read_to_end(&mut stored)
                    .ok()
            });
            let encoded = read.and_then(|_| self.vault.open_chunk(stored));
            Ok(blob::plain(&encoded.ok_or(key.blob().error(BlobFault::Missing))?).into())
        };
        self.cache
            .get_or_load(&key, load)
            .map_err(|_| Error::Incomplete(*digest))
    }

    /// Why a chunk came out wrong.
    fn explain(&self, index: &Index, patch: &ChunkPatch, chunk: Digest, level: u8) -> Error {
        let mut sources = patch
            .sources
            .iter()
            .filter_map(|&number| self.contents.chunks.get(number));
        match sources.find(|source| self.store.read(source).is_err()) {
            Some(damaged) => Error::Incomplete(*damaged),
            None => wrong_result(index, chunk, level != 0),
        }
    }
}

fn wrong_result(index: &Index, blob: Digest, was_compressed: bool) -> Error {
    if !was_compressed || index.zstd_version == blob::zstd_version() {
        return Error::WrongResult(blob);
    }
    Error::OtherZstd {
        needed: blob::version_name(index.zstd_version),
        present: blob::version_name(blob::zstd_version()),
    }
}
