//! Decodes chunks that are raw LZ4 blocks.

#![no_std]

puzzlefs_guest::decode!(|stored: &[u8], plain: &mut [u8]| {
    lz4_flex::block::decompress_into(stored, plain).ok()
});
