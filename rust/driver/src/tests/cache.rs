// SPDX-License-Identifier: GPL-2.0-only

//! KUnit cases for the chunk cache.

use crate::cache::{ChunkCache, Slot, MAX_SLOTS};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_image::{Check, Chunk, Digest, Encoding};
use vfs::kunit::{check, ok, Failure, Outcome};

const LEN: usize = 100;

fn chunk(number: u8) -> Chunk {
    Chunk {
        digest: Digest([number; 32]),
        encoding: Encoding::Raw,
        check: Check::Sha256,
    }
}

/// Loads a chunk that is filled with its number.
fn load(cache: &ChunkCache, number: u8) -> Result<Arc<Slot>, Failure> {
    let slot = ok(cache.slot(&chunk(number), 0))?;
    check(slot.claim())?;
    let mut buffer = ok(cache.take_buffer())?;
    buffer.iter_mut().take(LEN).for_each(|byte| *byte = number);
    cache.finish(&slot, Ok((buffer, LEN)));
    Ok(slot)
}

fn a_chunk_is_loaded_once() -> Outcome {
    let cache = ok(ChunkCache::new())?;
    load(&cache, 7)?;
    let again = ok(cache.slot(&chunk(7), 0))?;
    check(!again.claim())?;
    ok(again.read(|bytes| if bytes == [7; LEN] { Ok(0) } else { Err(EIO) }))
}

fn a_chunk_under_another_check_is_another_chunk() -> Outcome {
    let cache = ok(ChunkCache::new())?;
    load(&cache, 7)?;
    check(
        ok(cache.slot(
            &Chunk {
                check: Check::None,
                ..chunk(7)
            },
            0,
        ))?
        .claim(),
    )
}

fn a_failure_is_reported_and_forgotten() -> Outcome {
    let cache = ok(ChunkCache::new())?;
    let slot = ok(cache.slot(&chunk(1), 0))?;
    check(slot.claim())?;
    cache.finish(&slot, Err(ENOMEM));
    check(slot.read(|_| Ok(0)) == Err(ENOMEM))?;
    load(&cache, 1).map(drop)
}

fn the_cache_is_bounded_and_shrinks() -> Outcome {
    let cache = ok(ChunkCache::new())?;
    (0..=MAX_SLOTS as u8).try_for_each(|number| load(&cache, number).map(drop))?;
    check(cache.bytes() == MAX_SLOTS * MAX_CHUNK_LEN)?;
    check(cache.shrink(1) == MAX_CHUNK_LEN)?;
    check(!ok(cache.slot(&chunk(2), 0))?.claim() && ok(cache.slot(&chunk(1), 0))?.claim())?;
    cache.shrink(usize::MAX);
    check(cache.bytes() == 0)
}

fn a_chunk_that_was_copied_out_gives_up_its_buffer() -> Outcome {
    let cache = ok(ChunkCache::new())?;
    ok(load(&cache, 1)?.read(|_| Ok(LEN)))?;
    ok(load(&cache, 2)?.read(|_| Ok(LEN - 1)))?;
    check(cache.bytes() == MAX_CHUNK_LEN)?;
    load(&cache, 3)?;
    check(cache.bytes() == 2 * MAX_CHUNK_LEN)
}

fn an_idle_cache_empties() -> Outcome {
    let cache = ok(ChunkCache::new())?;
    load(&cache, 1)?;
    cache.age();
    check(cache.bytes() == MAX_CHUNK_LEN)?;
    cache.age();
    check(cache.bytes() == 0)
}

vfs::kunit_suite!(
    "puzzlefs_cache":
    a_chunk_is_loaded_once,
    a_chunk_under_another_check_is_another_chunk,
    a_failure_is_reported_and_forgotten,
    the_cache_is_bounded_and_shrinks,
    a_chunk_that_was_copied_out_gives_up_its_buffer,
    an_idle_cache_empties,
);
