// SPDX-License-Identifier: GPL-2.0-only

//! KUnit cases for the chunk cache on the kernel's locks and pointers.

use crate::cache::{self, Buffer, ChunkCache, Slot};
use kernel::prelude::*;
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_image::{Check, Chunk, Digest, Encoding};
use puzzlefs_read::Buffer as _;
use vfs::kunit::{check, ok, Failure, Outcome};

fn slot(cache: &ChunkCache, number: u8) -> Result<Slot, Failure> {
    ok(cache.slot(&Chunk {
        digest: Digest([number; 32]),
        encoding: Encoding::Raw,
        check: Check::Sha256,
    }))
}

/// Loads a chunk of `len` bytes that is filled with its number.
fn load(cache: &ChunkCache, number: u8, len: usize) -> Result<Slot, Failure> {
    let slot = slot(cache, number)?;
    check(slot.claim())?;
    let mut room = ok(Buffer::take(cache))?.room;
    room.iter_mut().take(len).for_each(|byte| *byte = number);
    cache.finish(&slot, Ok(Buffer { room, len }));
    Ok(slot)
}

fn a_chunk_is_loaded_once() -> Outcome {
    let cache = ok(cache::new())?;
    load(&cache, 7, 100)?;
    let again = slot(&cache, 7)?;
    check(!again.claim())?;
    check(again.lend(cache.host(), |it| it.bytes() == [7; 100]) == Ok(true))
}

fn the_cache_is_bounded_and_shrinks() -> Outcome {
    let cache = ok(cache::new())?;
    (0..200).try_for_each(|number| load(&cache, number, 1).map(drop))?;
    check(cache.bytes() == 32 << 20)?;
    check(cache.shrink(1) == MAX_CHUNK_LEN)?;
    cache.shrink(usize::MAX);
    check(cache.bytes() == 0)
}

fn a_spent_buffer_is_reused_unless_its_slot_is_held() -> Outcome {
    let cache = ok(cache::new())?;
    let held = load(&cache, 1, 0)?;
    check(cache.reuse().is_none())?;
    check(held.lend(cache.host(), |_| ()).is_ok())?;
    load(&cache, 2, 0)?;
    check(cache.reuse().is_some())
}

vfs::kunit_suite!(
    "puzzlefs_cache":
    a_chunk_is_loaded_once,
    the_cache_is_bounded_and_shrinks,
    a_spent_buffer_is_reused_unless_its_slot_is_held,
);
