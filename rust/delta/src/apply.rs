//! Rebuilding blobs from patches.

use std::io::Read;
use std::sync::Arc;

use puzzlefs_host::{ChunkCache, DirStore};
use puzzlefs_image::limits::MAX_STORED_CHUNK_LEN;
use puzzlefs_image::{BlobFault, Check, Chunk, Encoding};
use puzzlefs_store::{Digest, Store};

use crate::{ChunkPatch, Contents, Error, Index, MetadataPatch, blob, patch};

/// Neighbouring patches of one large file use the same sources.
const CACHE_LEN: usize = 32 << 20;

/// The image that a delta starts from, in the receiver's store. Threads may share it.
pub struct Base {
    store: Store,
    contents: Contents,
    cache: ChunkCache,
}

impl Base {
    /// Reads the metadata of the image with this manifest. It needs no tag, and may lack chunks.
    pub fn open(store: &Store, manifest: &Digest) -> Result<Self, Error> {
        if !store.blob_path(manifest).exists() {
            return Err(Error::WrongBase {
                base: *manifest,
                dir: store.dir().into(),
            });
        }
        Ok(Self {
            contents: Contents::read(&DirStore::open(store.dir())?, manifest)?,
            store: store.clone(),
            cache: ChunkCache::new(CACHE_LEN),
        })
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
    pub fn rebuild_metadata(&self, patch: &MetadataPatch, bytes: &[u8]) -> Result<Vec<u8>, Error> {
        let old = self
            .contents
            .metadata
            .iter()
            .map(|blob| self.store.read(blob));
        let blob = patch::apply(
            &old.collect::<Result<Vec<_>, _>>()?.concat(),
            bytes,
            patch.len,
        )?;
        match Digest::of(&blob) == patch.blob {
            true => Ok(blob),
            false => Err(Error::WrongResult(patch.blob)),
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
        let output = patch::apply(&old, bytes, patch.output_len())?;
        let (mut rest, mut chunks) = (&output[..], Vec::new());
        for target in &patch.targets {
            let content = rest.split_off(..target.len).ok_or(Error::Damaged)?;
            let digest = *new.chunk(target.number).ok_or(Error::Damaged)?;
            if !wants(&digest) {
                continue;
            }
            let blob = match target.level {
                0 => content.to_vec(),
                level => blob::compress(content, level)?,
            };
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
            read.ok_or(key.blob().error(BlobFault::Missing))?;
            Ok(blob::plain(&stored).into())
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
        if let Some(damaged) = sources.find(|source| self.store.read(source).is_err()) {
            Error::Incomplete(*damaged)
        } else if level != 0 && index.zstd_version != blob::zstd_version() {
            Error::OtherZstd {
                needed: blob::version_name(index.zstd_version),
                present: blob::version_name(blob::zstd_version()),
            }
        } else {
            Error::WrongResult(chunk)
        }
    }
}
