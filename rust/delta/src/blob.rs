//! Taking a chunk's compression off, and putting it back to the same bytes.

use std::borrow::Cow;
use std::cell::RefCell;
use std::io;

use puzzlefs_image::format::seek::{SeekTable, table_for_frame};
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use zstd::bulk::{Compressor, Decompressor};

use crate::limits::MAX_LEVEL;

/// What `puzzlefs build -c` uses, and `push` for chunks that are not compressed.
pub const USUAL_LEVEL: u8 = 3;

thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// What a blob holds, if it is in zstd's seekable format, and else the blob.
pub fn plain(blob: &[u8]) -> Cow<'_, [u8]> {
    let table = SeekTable::parse(blob).filter(|table| table.decoded_len <= MAX_CHUNK_LEN as u64);
    let decode = |table: SeekTable<'_>| {
        DECOMPRESSOR.with_borrow_mut(|zstd| {
            zstd.decompress(table.frames, table.decoded_len as usize)
                .ok()
        })
    };
    table.and_then(decode).map_or(blob.into(), Cow::Owned)
}

/// The blob that the builder makes of a chunk.
pub fn compress(plain: &[u8], level: u8) -> io::Result<Vec<u8>> {
    let mut blob = COMPRESSOR.with_borrow_mut(|zstd| {
        zstd.set_compression_level(level.into())?;
        zstd.compress(plain)
    })?;
    blob.extend(table_for_frame(blob.len() as u32, plain.len() as u32));
    Ok(blob)
}

/// The first of `levels` at which `plain` becomes `blob`.
pub fn level_of(blob: &[u8], plain: &[u8], levels: impl IntoIterator<Item = u8>) -> Option<u8> {
    let frame_len = blob.len().checked_sub(table_for_frame(0, 0).len())?;
    if !blob.ends_with(&table_for_frame(frame_len as u32, plain.len() as u32)) {
        return None;
    }
    levels
        .into_iter()
        .find(|&level| compress(plain, level).is_ok_and(|it| it == blob))
}

/// Every level, the likeliest first.
pub fn all_levels() -> impl Iterator<Item = u8> {
    let others = (1..=MAX_LEVEL).filter(|&level| level != USUAL_LEVEL);
    [USUAL_LEVEL].into_iter().chain(others)
}

/// About how many bytes the blob takes in a pack, which compresses at `level`.
pub fn packed_len(blob: &[u8], level: u8) -> usize {
    match SeekTable::parse(blob) {
        Some(_) => blob.len(),
        None => compress(blob, level).map_or(blob.len(), |it| it.len().min(blob.len())),
    }
}

pub fn zstd_version() -> u32 {
    zstd::zstd_safe::version_number()
}

pub fn version_name(number: u32) -> String {
    format!(
        "{}.{}.{}",
        number / 10_000,
        number / 100 % 100,
        number % 100
    )
}
