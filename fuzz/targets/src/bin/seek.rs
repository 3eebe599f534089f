//! A compressed chunk and its seek table.

#![no_main]

use puzzlefs_format::seek::SeekTable;
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_image::{Check, Chunk, Digest, Encoding};
use puzzlefs_specimens::{MemBlob, MemStore};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let chunk = Chunk {
        digest: Digest::default(),
        encoding: Encoding::Zstd,
        check: Check::None,
    };
    let mut store = MemStore::default();
    store.blobs.insert(chunk.digest, MemBlob::new(input));
    let decoded = puzzlefs_host::read_chunk(&store, &chunk, None).ok();
    assert!(decoded.iter().all(|bytes| bytes.len() <= MAX_CHUNK_LEN));
    if let Some(table) = SeekTable::parse(input) {
        assert!(input.starts_with(table.frames) && table.frames.len() + 17 <= input.len());
        assert!(decoded.is_none_or(|bytes| bytes.len() as u64 == table.decoded_len));
    }
});
