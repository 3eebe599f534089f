// SPDX-License-Identifier: GPL-2.0-only

//! From a run of locked folios to the chunks that fill it.

use crate::blobs::FileBlobs;
use crate::cache::{CacheHost, ChunkCache, Slot};
use crate::crew::Crew;
use crate::inode::Record;
use crate::{jobs, load};
use core::ops::Range;
use kernel::prelude::*;
use puzzlefs_read::Loader;
use vfs::folio::Folios;
use vfs::PAGE_SIZE;

/// Up to this size a read is taken to be random, and sequential readahead is left alone above it.
const SMALL_READ: u64 = 4 * PAGE_SIZE as u64;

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
    wanted: Range<u64>,
    take: &mut dyn FnMut(&[u8]) -> Result<usize>,
) -> Result {
    let loader = FileLoader { crew, blobs };
    puzzlefs_read::read(&loader, file, &blobs.extents, wanted, take).inspect_err(|&error| {
        if error == EIO {
            blobs.report_failure();
        }
    })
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

struct FileLoader<'a> {
    crew: &'a Crew,
    blobs: &'a FileBlobs,
}

impl Loader<CacheHost> for FileLoader<'_> {
    fn cache(&self) -> &ChunkCache {
        &self.crew.volume.cache
    }

    fn start(&self, slot: &Slot, index: usize) {
        if slot.is_claimed() {
            return self.crew.volume.counters.cache_hits.add(1);
        }
        match self.blobs.get(index) {
            Some(blob) => jobs::load(self.crew, slot, blob),
            None => jobs::find_and_load(self.crew, slot),
        }
    }

    fn prefetch(&self, slot: Slot) {
        jobs::prefetch(self.crew, slot);
    }

    fn report(&self, cause: puzzlefs_image::Error) -> Error {
        load::report(&self.crew.volume, &cause)
    }
}
