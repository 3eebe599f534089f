// SPDX-License-Identifier: GPL-2.0-only

//! From a run of locked folios to the chunks that fill it.

use crate::blobs::FileBlobs;
use crate::cache::Slot;
use crate::crew::Crew;
use crate::inode::Record;
use crate::{load, prefetch};
use core::ops::Range;
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_image::{Extent, Pieces};
use vfs::folio::Folios;
use vfs::PAGE_SIZE;

/// How many chunks one reader starts before it waits for the first.
const BATCH: usize = 8;
/// Up to this size a read is taken to be random, and sequential readahead is left alone above it.
const SMALL_READ: u64 = 4 * PAGE_SIZE as u64;

/// Where the bytes of an extent come from.
enum Source {
    Hole,
    Chunk(Arc<Slot>),
}

pub(crate) fn fill(
    crew: &Crew,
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
    read(crew, file, blobs, folios.remaining(), &mut |bytes| {
        folios.write(bytes).map(|()| bytes.len())
    })
}

/// Lends a range of the file to `take`, piece by piece. That says how many of the bytes went to the
/// page cache, and so will not be asked for again. It must not allocate or wait.
pub(crate) fn read(
    crew: &Crew,
    file: Record<'_>,
    blobs: &FileBlobs,
    mut wanted: Range<u64>,
    take: &mut dyn FnMut(&[u8]) -> Result<usize>,
) -> Result {
    let mut extents = file.pieces_from(&blobs.extents, wanted.start);
    while !wanted.is_empty() {
        let started = start_batch(crew, file, blobs, extents.clone(), wanted.end)?;
        if started.first().is_some_and(Option::is_none) {
            return Err(EIO);
        }
        for (source, extent) in started.iter().flatten().zip(&mut extents) {
            let Source::Chunk(slot) = source else {
                lend_zeros(
                    wanted.end.min(extent.end()).wrapping_sub(wanted.start),
                    take,
                )?;
                wanted.start = extent.end();
                continue;
            };
            slot.read(|chunk| take(overlap(crew, &extent, chunk, &wanted)?))
                .inspect_err(|&error| {
                    if error == EIO {
                        // Unchecked, a short blob loads well and only then lacks the extent.
                        crew.volume.cache.forget(slot);
                        blobs.report_failure();
                    }
                })?;
            wanted.start = extent.end();
        }
    }
    Ok(())
}

fn lend_zeros(mut len: u64, take: &mut dyn FnMut(&[u8]) -> Result<usize>) -> Result {
    static ZEROS: [u8; 4096] = [0; 4096];
    while len > 0 {
        let zeros = ZEROS.get(..len as usize).unwrap_or(&ZEROS);
        take(zeros)?;
        len = len.wrapping_sub(zeros.len() as u64);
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
    crew: &Crew,
    file: Record<'_>,
    blobs: &FileBlobs,
    mut extents: Pieces<'_>,
    end: u64,
) -> Result<[Option<Source>; BATCH]> {
    let mut started = [const { None }; BATCH];
    let mut streak = None;
    for place in &mut started {
        let index = file.pieces().len().wrapping_sub(extents.len());
        let Some(extent) = extents.next() else { break };
        if extent.is_hole() {
            *place = Some(Source::Hole);
            if extent.end() >= end {
                break;
            }
            continue;
        }
        let slot = crew.volume.cache.slot(&extent.chunk, 0)?;
        if slot.claim() {
            load::spawn(crew, &slot, blobs.get(index));
        } else {
            crew.volume.counters.cache_hits.add(1);
        }
        if slot.first_demand() {
            streak = streak.max(Some(slot.streak));
        }
        *place = Some(Source::Chunk(slot));
        if extent.end() >= end {
            if let Some(streak) = streak {
                prefetch::after(crew, &extent.chunk, file, extents, streak);
            }
            break;
        }
    }
    Ok(started)
}

/// The bytes of an extent that are wanted. The range starts within it.
fn overlap<'a>(
    crew: &Crew,
    extent: &Extent,
    chunk: &'a [u8],
    wanted: &Range<u64>,
) -> Result<&'a [u8]> {
    let bytes = extent
        .slice(chunk)
        .map_err(|cause| load::report(&crew.volume, &cause))?;
    let from = wanted.start.wrapping_sub(extent.start) as usize;
    let to = wanted.end.min(extent.end()).wrapping_sub(extent.start) as usize;
    bytes.get(from..to).ok_or(EIO)
}
