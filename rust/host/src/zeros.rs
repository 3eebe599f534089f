//! The bytes of holes, which are known without a store.

use puzzlefs_format::limits::MAX_CHUNK_LEN;
use puzzlefs_format::zeros::{COMPRESSED, COMPRESSED_DIGEST, RAW_DIGEST};
use puzzlefs_image::{Chunk, Digest};
use std::sync::{Arc, LazyLock};

static ZEROS: LazyLock<Arc<[u8]>> = LazyLock::new(|| vec![0; MAX_CHUNK_LEN].into());

/// A chunk's decoded bytes. `load` is not called for the chunk of a hole.
pub fn chunk_or_zeros<E>(
    chunk: &Chunk,
    load: impl FnOnce(&Chunk) -> Result<Arc<[u8]>, E>,
) -> Result<Arc<[u8]>, E> {
    match chunk.is_zeros() {
        true => Ok(ZEROS.clone()),
        false => load(chunk),
    }
}

/// The blob of this name, if it is that of holes. No read asks for it, but a store is whole only
/// with it, because upstream's tools read it.
pub fn hole_blob(name: &Digest) -> Option<&'static [u8]> {
    match *name {
        RAW_DIGEST => Some(&ZEROS),
        COMPRESSED_DIGEST => Some(&COMPRESSED),
        _ => None,
    }
}
