//! Reading a range of a file, and loading chunks before they are asked for.
//!
//! The page cache reads ahead within a file, but not along the image's stream of chunks. So the
//! first read of a chunk leaves an empty slot for the next one. A reader who comes to such a slot
//! is following the stream, and the longer it does so, the more chunks are loaded ahead of it.

use crate::{Buffer, Cache, Host, SharedSlot};
use core::ops::Range;
use puzzlefs_image::{Chunk, Error, Extent, Extents, Inode, Pieces};

/// How many chunks one reader starts before it waits for the first.
const BATCH: usize = 8;
/// A program that faults in a part of a file reads two or three chunks in order, and then no more.
const LEAST_STREAK: u32 = 3;
/// With so many chunks in order, the look ahead grows by a step.
const SLOW_START: u32 = 4;

/// Fills slots for the reads of one file. Once it has been told to both [start](Self::start) and
/// [complete](Self::complete) a slot, someone must claim and finish that.
pub trait Loader<H: Host> {
    /// The slots.
    fn cache(&self) -> &Cache<H>;

    /// The reader will soon wait for this slot, which is that of the file's extent with this index.
    fn start(&self, slot: &SharedSlot<H>, index: usize);

    /// The reader is about to wait for this slot, and may as well load it.
    fn complete(&self, _: &SharedSlot<H>) {}

    /// Someone may want this slot later. It need not be loaded.
    fn prefetch(&self, slot: SharedSlot<H>);

    /// What the reader gets for a chunk that loaded well, but lacks an extent.
    fn report(&self, cause: Error) -> H::Error;
}

/// Takes the next bytes of a range, and says how many of them will not be asked for again. In the
/// kernel it must not allocate or wait.
type Take<'a, E> = dyn FnMut(&[u8]) -> Result<usize, E> + 'a;

/// Lends a range of a stored file to `take`, piece by piece. The range ends with the file at the
/// latest.
pub fn read<H: Host>(
    loader: &impl Loader<H>,
    file: Inode<'_>,
    extents: &Extents,
    mut wanted: Range<u64>,
    take: &mut Take<'_, H::Error>,
) -> Result<(), H::Error> {
    let mut rest = file.pieces_from(extents, wanted.start);
    while !wanted.is_empty() && rest.len() != 0 {
        for (slot, extent) in start_batch(loader, file, rest.clone(), wanted.end)?
            .iter()
            .zip(&mut rest)
        {
            let end = wanted.end.min(extent.end());
            match slot {
                Some(slot) => lend(loader, slot, &extent, wanted.start..end, take)?,
                None => lend_zeros(end.wrapping_sub(wanted.start), take)?,
            }
            wanted.start = end;
            if wanted.is_empty() {
                break;
            }
        }
    }
    Ok(())
}

/// Starts the chunks of the next extents before `end`. A hole gets no slot.
fn start_batch<'a, H: Host>(
    loader: &impl Loader<H>,
    file: Inode<'a>,
    mut rest: Pieces<'a>,
    end: u64,
) -> Result<[Option<SharedSlot<H>>; BATCH], H::Error> {
    let mut slots = [const { None }; BATCH];
    let (count, mut streak) = (file.pieces().len(), None);
    for place in &mut slots {
        let index = count.wrapping_sub(rest.len());
        let Some(extent) = rest.next() else { break };
        if !extent.is_hole() {
            let slot = place.insert(loader.cache().slot(&extent.chunk)?);
            loader.start(slot, index);
            if slot.first_demand() {
                streak = streak.max(Some(slot.streak));
            }
        }
        if extent.end() >= end {
            if let Some(streak) = streak {
                look_ahead(loader, &extent.chunk, file, rest, streak);
            }
            break;
        }
    }
    Ok(slots)
}

/// Looks ahead from `current`, the chunk of the extent of `file` that comes before `rest`.
fn look_ahead<'a, H: Host>(
    loader: &impl Loader<H>,
    current: &Chunk,
    file: Inode<'a>,
    rest: Pieces<'a>,
    streak: u32,
) {
    for chunk in file.chunks_ahead(current, rest, streak / SLOW_START) {
        let cache = loader.cache();
        let Ok(slot) = cache.slot_in_streak(&chunk, streak.saturating_add(1)) else {
            return;
        };
        if streak >= LEAST_STREAK && slot.first_prefetch() {
            loader.prefetch(slot);
        }
    }
}

/// Lends `wanted`, which lies within the extent.
fn lend<H: Host>(
    loader: &impl Loader<H>,
    slot: &SharedSlot<H>,
    extent: &Extent,
    wanted: Range<u64>,
    take: &mut Take<'_, H::Error>,
) -> Result<(), H::Error> {
    let cache = loader.cache();
    let within = |position: u64| position.wrapping_sub(extent.start) as usize;
    loader.complete(slot);
    let lent = slot.lend(cache.host(), |buffer| {
        let bytes = extent.slice(buffer.bytes())?;
        let part = bytes.get(within(wanted.start)..within(wanted.end));
        Ok(take(part.unwrap_or_default()))
    })?;
    let kept = lent.map_err(|cause| {
        // Unchecked, a short blob loads well. It may be repaired by the next read.
        cache.forget(slot);
        loader.report(cause)
    })??;
    slot.spend(kept);
    Ok(())
}

fn lend_zeros<E>(mut len: u64, take: &mut Take<'_, E>) -> Result<(), E> {
    static ZEROS: [u8; 4096] = [0; 4096];
    while len > 0 {
        let zeros = ZEROS.get(..len as usize).unwrap_or(&ZEROS);
        take(zeros)?;
        len = len.wrapping_sub(zeros.len() as u64);
    }
    Ok(())
}
