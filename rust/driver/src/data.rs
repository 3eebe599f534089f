// SPDX-License-Identifier: GPL-2.0-only

//! From a run of locked folios to the chunks that fill it.

use crate::blobs::FileBlobs;
use crate::cache::Slot;
use crate::inode::Record;
use crate::superblock::PuzzleFs;
use crate::{load, prefetch};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_image::{Extent, Pieces};
use vfs::folio::Folios;
use vfs::PAGE_SIZE;

/// How many chunks one reader starts before it waits for the first.
const BATCH: usize = 8;
/// Up to this size a read is taken to be random, and sequential readahead is left alone above it.
const SMALL_READ: u64 = 4 * PAGE_SIZE as u64;

pub(crate) fn fill(
    mount: &PuzzleFs,
    file: Record<'_>,
    blobs: &FileBlobs,
    folios: &mut Folios<'_>,
) -> Result {
    let wanted = folios.remaining();
    if let Some(bytes) = file.generated_bytes() {
        return folios.write(
            bytes
                .get(wanted.start as usize..wanted.end as usize)
                .ok_or(EIO)?,
        );
    }
    if wanted.end.wrapping_sub(wanted.start) <= SMALL_READ && wanted != (0..file.size()) {
        widen(file, blobs, folios);
    }
    let mut extents = file.pieces_from(&blobs.extents, folios.remaining().start);
    while !folios.remaining().is_empty() {
        let started = start_batch(mount, file, blobs, extents.clone(), folios.remaining().end)?;
        if started.first().is_some_and(Option::is_none) {
            return Err(EIO);
        }
        for (slot, extent) in started.iter().flatten().zip(&mut extents) {
            slot.read(|chunk| copy(mount, &extent, chunk, folios))
                .inspect_err(|&error| {
                    if error == EIO {
                        // Unchecked, a short blob loads well and only then lacks the extent.
                        mount.volume.cache.forget(slot);
                        blobs.report_failure();
                    }
                })?;
        }
    }
    Ok(())
}

/// A chunk is decoded whole, so a small read takes all pages that need no further chunk.
fn widen(file: Record<'_>, blobs: &FileBlobs, folios: &mut Folios<'_>) {
    const IN_PAGE: u64 = PAGE_SIZE as u64 - 1;
    let wanted = folios.remaining();
    let first = file.extent_at(&blobs.extents, wanted.start);
    let last = file.extent_at(&blobs.extents, wanted.end.saturating_sub(1));
    if let (Some(first), Some(last)) = (first, last) {
        let end = if last.end() == file.size() {
            last.end()
        } else {
            last.end() & !IN_PAGE
        };
        folios.widen(first.start.saturating_add(IN_PAGE) & !IN_PAGE..end);
    }
}

/// Sees to it that the chunks of the next extents before `end` are loaded or on their way.
fn start_batch(
    mount: &PuzzleFs,
    file: Record<'_>,
    blobs: &FileBlobs,
    mut extents: Pieces<'_>,
    end: u64,
) -> Result<[Option<Arc<Slot>>; BATCH]> {
    let mut started = [const { None }; BATCH];
    let mut streak = None;
    for place in &mut started {
        let index = file.pieces().len().wrapping_sub(extents.len());
        let Some(extent) = extents.next() else { break };
        let slot = mount.volume.cache.slot(&extent.chunk, 0)?;
        if slot.claim() {
            load::spawn(mount, &slot, blobs.get(index));
        } else {
            mount.volume.counters.cache_hits.add(1);
        }
        if slot.first_demand() {
            streak = streak.max(Some(slot.streak));
        }
        let slot = place.insert(slot);
        if extent.end() >= end {
            if let Some(streak) = streak {
                prefetch::after(mount, &slot.chunk, file, extents, streak);
            }
            break;
        }
    }
    Ok(started)
}

/// Copies the part of an extent that the folios want next, and returns its length.
fn copy(mount: &PuzzleFs, extent: &Extent, chunk: &[u8], folios: &mut Folios<'_>) -> Result<usize> {
    let bytes = extent
        .slice(chunk)
        .map_err(|cause| load::report(&mount.volume, &cause))?;
    let wanted = folios.remaining();
    let from = wanted.start.wrapping_sub(extent.start) as usize;
    let to = wanted.end.min(extent.end()).wrapping_sub(extent.start) as usize;
    let bytes = bytes.get(from..to).ok_or(EIO)?;
    folios.write(bytes).map(|()| bytes.len())
}
