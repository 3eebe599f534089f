// SPDX-License-Identifier: GPL-2.0-only

//! Loading chunks before they are asked for.
//!
//! The page cache reads ahead within a file. But an image is one stream of chunks, in the order of
//! its inode numbers, and whoever reads a directory tree follows that stream across files. So the
//! first read of a chunk leaves an empty slot for the next one. A reader who comes to such a slot
//! is following the stream, and the longer it does so, the more chunks are loaded ahead of it.

use crate::cache::Slot;
use crate::inode::Record;
use crate::load;
use crate::superblock::PuzzleFs;
use core::sync::atomic::Ordering;
use kernel::sync::Arc;
use puzzlefs_image::{Chunk, Pieces};

/// How many chunks are loaded ahead of one reader, at most.
const MAX_DEPTH: u32 = 8;
/// How many inodes and extents are looked at to find them.
const MAX_STEPS: usize = 1024;
/// A prefetch looks its blob up, and may be stuck there until a reader is served. So prefetches
/// must never take all workers.
const MAX_PREFETCHES: usize = load::MAX_JOBS as usize / 2;

/// Looks ahead from `current`, the chunk of the extent of `file` that comes before `rest`.
pub(crate) fn after<'a>(
    mount: &PuzzleFs,
    current: &Chunk,
    mut file: Record<'a>,
    mut rest: Pieces<'a>,
    streak: u32,
) {
    let mut previous = current.digest;
    let mut wanted = streak.saturating_mul(2).clamp(1, MAX_DEPTH);
    for _ in 0..MAX_STEPS {
        let Some(extent) = rest.next() else {
            let Some(next) = file.next() else { return };
            (file, rest) = (next, next.pieces());
            continue;
        };
        if extent.chunk.digest == previous {
            continue;
        }
        previous = extent.chunk.digest;
        let Ok(slot) = mount
            .volume
            .cache
            .slot(&extent.chunk, streak.saturating_add(1))
        else {
            return;
        };
        if streak > 0 && slot.first_prefetch() {
            spawn(mount, slot);
        }
        wanted = wanted.saturating_sub(1);
        if wanted == 0 {
            return;
        }
    }
}

fn spawn(mount: &PuzzleFs, slot: Arc<Slot>) {
    let volume = mount.volume.clone();
    let job = move || {
        // The claim comes after the lookup, so that no reader ever waits for one.
        let blob = volume.blobs.find(&slot.chunk.digest);
        if blob.is_ok() && slot.claim() {
            load::run(&volume, &slot, blob);
        }
        volume.prefetches.fetch_sub(1, Ordering::Relaxed);
    };
    let prefetches = &mount.volume.prefetches;
    if prefetches.fetch_add(1, Ordering::Relaxed) >= MAX_PREFETCHES
        || mount.workers.spawn(job).is_err()
    {
        prefetches.fetch_sub(1, Ordering::Relaxed);
    }
}
