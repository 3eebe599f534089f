//! SHA-256, zstd, and reading one chunk with them.

use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_image::{
    Chunk, ChunkTools, DecodeError, Decoder, Digest, Errno, Error, Sha256, Store, Zstd,
};
use sha2::Digest as _;
use std::cell::Cell;
use std::sync::Arc;
use zstd::zstd_safe::DCtx;

/// The SHA-256 of `data`.
pub fn sha256(data: &[u8]) -> Digest {
    Digest(sha2::Sha256::digest(data).into())
}

/// SHA-256, for an image.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hasher;

impl Sha256 for Hasher {
    fn sha256(&mut self, data: &[u8]) -> Result<Digest, Errno> {
        Ok(sha256(data))
    }
}

/// zstd, for an image. Its context is made at first use, and then kept.
#[derive(Default)]
pub struct Decompressor(Option<DCtx<'static>>);

impl Zstd for Decompressor {
    fn decompress(&mut self, input: &[u8], output: &mut [u8]) -> Result<usize, DecodeError> {
        let context = self.0.take().or_else(DCtx::try_create);
        let context = self
            .0
            .insert(context.ok_or(DecodeError::Host(Errno::ENOMEM))?);
        context
            .decompress(output, input)
            .map_err(|_| DecodeError::Invalid)
    }
}

struct Workspace {
    zstd: Decompressor,
    scratch: Vec<u8>,
    output: Vec<u8>,
}

thread_local! {
    static WORKSPACE: Cell<Option<Workspace>> = const { Cell::new(None) };
}

/// Opens, reads, checks and decodes a chunk, with no cache. Each thread keeps its buffers.
pub fn read_chunk(
    store: &impl Store,
    chunk: &Chunk,
    decoder: Option<&dyn Decoder>,
) -> Result<Arc<[u8]>, Error> {
    let blob = chunk.open(store)?;
    let mut workspace = WORKSPACE.take().unwrap_or_else(|| Workspace {
        zstd: Decompressor::default(),
        scratch: vec![0; MAX_STORED_CHUNK_LEN],
        output: vec![0; MAX_CHUNK_LEN],
    });
    let tools = ChunkTools {
        sha256: &mut Hasher,
        zstd: &mut workspace.zstd,
        decoder,
        scratch: &mut workspace.scratch,
    };
    let len = chunk.read(&blob, tools, &mut workspace.output);
    let bytes = len.map(|len| Arc::from(&workspace.output[..len]));
    WORKSPACE.set(Some(workspace));
    bytes
}
