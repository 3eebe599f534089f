// SPDX-License-Identifier: GPL-2.0-only

//! Loading chunks before they are asked for.
//!
//! The page cache reads ahead within a file, but not along the image's stream of chunks. So the
//! first read of a chunk leaves an empty slot for the next one. A reader who comes to such a slot
//! is following the stream, and the longer it does so, the more chunks are loaded ahead of it.

use crate::cache::Slot;
use crate::crew::{Crew, MAX_JOBS};
use crate::inode::Record;
use crate::load;
use core::sync::atomic::Ordering;
use kernel::sync::Arc;
use puzzlefs_image::{Chunk, Pieces};
use vfs::task::IoAccount;

/// Looks ahead from `current`, the chunk of the extent of `file` that comes before `rest`.
pub(crate) fn after<'a>(
    crew: &Crew,
    current: &Chunk,
    file: Record<'a>,
    rest: Pieces<'a>,
    streak: u32,
) {
    for chunk in file.chunks_ahead(current, rest, streak) {
        let Ok(slot) = crew.volume.cache.slot(&chunk, streak.saturating_add(1)) else {
            return;
        };
        if streak > 0 && slot.first_prefetch() {
            spawn(crew, slot);
        }
    }
}

fn spawn(crew: &Crew, slot: Arc<Slot>) {
    let (volume, reader) = (crew.volume.clone(), IoAccount::current());
    let job = move || {
        // The claim comes after the lookup, so that no reader ever waits for one.
        let blob = volume.blobs.find(&slot.chunk.digest);
        if blob.is_ok() && slot.claim() {
            load::run(&volume, &slot, &blob, &reader);
        }
        volume.prefetches.fetch_sub(1, Ordering::Relaxed);
    };
    let prefetches = &crew.volume.prefetches;
    if prefetches.fetch_add(1, Ordering::Relaxed) >= MAX_JOBS.into()
        || crew.errands.spawn(job).is_err()
    {
        prefetches.fetch_sub(1, Ordering::Relaxed);
    }
}
