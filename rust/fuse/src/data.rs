//! From a range of a file to its bytes.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use puzzlefs_host::Threads;
use puzzlefs_image::{Error, Extents, Inode};
use puzzlefs_read::{Cache, Loader, SharedSlot};

use crate::Volume;
use crate::prefetch::Prefetcher;

/// A shorter table is cheaper to build again than to keep.
const PIECES_WORTH_KEEPING: usize = 16;

pub struct Files {
    /// The extent tables of large files, which are far smaller than the metadata that they index.
    tables: Mutex<HashMap<u64, Arc<Extents>>>,
    prefetcher: Option<Prefetcher>,
}

impl Files {
    pub fn new(prefetcher: Option<Prefetcher>) -> Self {
        let tables = Mutex::default();
        Self { tables, prefetcher }
    }

    /// Fills `bytes` with up to `size` of the file's from `start`: fewer only at its end.
    pub fn read(
        &self,
        volume: &Volume,
        inode: Inode<'_>,
        start: u64,
        size: u32,
        bytes: &mut Vec<u8>,
    ) -> Result<(), Error> {
        bytes.clear();
        let end = start.saturating_add(size.into()).min(inode.size());
        if start >= end {
            return Ok(());
        }
        if let Some(generated) = inode.generated_bytes() {
            bytes.extend_from_slice(&generated[start as usize..end as usize]);
            return Ok(());
        }
        let loader = Inline {
            volume,
            cache: volume.cache()?,
            prefetcher: self.prefetcher.as_ref(),
            is_first: Cell::new(true),
        };
        let extents = self.extents(inode)?;
        puzzlefs_read::read(&loader, inode, &extents, start..end, &mut |part| {
            bytes.extend_from_slice(part);
            Ok(part.len())
        })
    }

    /// Whether that read would have to wait for a remote store.
    pub fn must_wait(&self, volume: &Volume, inode: Inode<'_>, start: u64, size: u32) -> bool {
        let end = start.saturating_add(size.into());
        volume.is_remote()
            && self.extents(inode).is_ok_and(|extents| {
                let mut read = inode
                    .pieces_from(&extents, start)
                    .take_while(|it| it.start < end);
                read.any(|extent| !volume.is_at_hand(&extent.chunk))
            })
    }

    pub fn extents(&self, inode: Inode<'_>) -> Result<Arc<Extents>, Error> {
        if inode.pieces().len() < PIECES_WORTH_KEEPING {
            return Ok(Arc::new(inode.extents()?));
        }
        let mut tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(extents) = tables.get(&inode.ino()) {
            return Ok(extents.clone());
        }
        let extents = Arc::new(inode.extents()?);
        tables.insert(inode.ino(), extents.clone());
        Ok(extents)
    }
}

/// Loads a request's chunks in its own thread, unless the prefetcher gets to them first.
struct Inline<'a> {
    volume: &'a Volume,
    cache: &'a Cache<Threads>,
    prefetcher: Option<&'a Prefetcher>,
    is_first: Cell<bool>,
}

impl Loader<Threads> for Inline<'_> {
    fn cache(&self) -> &Cache<Threads> {
        self.cache
    }

    fn start(&self, slot: &SharedSlot<Threads>, _: usize) {
        if !slot.is_claimed() && !self.is_first.replace(false) {
            self.prefetch(slot.clone());
        }
    }

    fn complete(&self, slot: &SharedSlot<Threads>) {
        self.volume.fill(slot);
    }

    fn prefetch(&self, slot: SharedSlot<Threads>) {
        if let Some(prefetcher) = self.prefetcher {
            prefetcher.offer(slot);
        }
    }

    fn report(&self, cause: Error) -> Error {
        cause
    }
}
