// SPDX-License-Identifier: GPL-2.0-only

//! Decoded chunks, kept while the page cache has not yet taken all of their bytes.
//!
//! Many small files can lie in one chunk, so it must outlast one read. But the page cache is the
//! real cache, so this one is small, reuses the buffer of a chunk that was wholly copied out, and
//! empties itself when the mount is idle.

use crate::no_memory;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_base::{mutex, Mutex, Vec};
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_image::Chunk;
use vfs::task;
use vfs::work::Timer;

/// With buffers of [`MAX_CHUNK_LEN`], this bounds the cache at 32 MiB.
pub(crate) const MAX_SLOTS: usize = 128;
/// Free buffers that are kept for the next loads.
const MAX_SPARES: usize = 16;
/// A chunk goes after one to two such periods without use.
const AGING_NS: u64 = 2_000_000_000;

/// Nobody reads the chunk yet. A prefetch may be looking for its blob, which no reader waits for.
const WANTED: u32 = 0;
/// A job has the blob, and will finish the slot.
const LOADING: u32 = 1;
const FINISHED: u32 = 2;

/// The place of one chunk, from the wish for it until its last reader is done.
pub(crate) struct Slot {
    pub(crate) chunk: Chunk,
    /// How many chunks before it were read in the order of the image's stream.
    pub(crate) streak: u32,
    state: AtomicU32,
    prefetched: AtomicBool,
    demanded: AtomicBool,
    /// A buffer, and the length of the chunk in it.
    bytes: Mutex<Result<(Vec<u8>, usize)>>,
    has_buffer: AtomicBool,
    /// How many of its bytes have not been copied out.
    unread: AtomicUsize,
}

impl Slot {
    fn new(chunk: &Chunk, streak: u32) -> Result<Arc<Self>> {
        let slot = Self {
            chunk: *chunk,
            streak,
            state: AtomicU32::new(WANTED),
            prefetched: AtomicBool::new(false),
            demanded: AtomicBool::new(false),
            bytes: mutex!(Err(EIO)).map_err(no_memory)?,
            has_buffer: AtomicBool::new(false),
            unread: AtomicUsize::new(usize::MAX),
        };
        Ok(Arc::new(slot, GFP_KERNEL)?)
    }

    /// Returns true to the first reader.
    pub(crate) fn first_demand(&self) -> bool {
        !self.demanded.swap(true, Ordering::Relaxed)
    }

    /// Returns true once, if nobody has claimed the slot.
    pub(crate) fn first_prefetch(&self) -> bool {
        self.state.load(Ordering::Relaxed) == WANTED
            && !self.prefetched.swap(true, Ordering::Relaxed)
    }

    /// Returns true to one caller, who must see to [`ChunkCache::finish`].
    pub(crate) fn claim(&self) -> bool {
        self.state
            .compare_exchange(WANTED, LOADING, Ordering::Relaxed, Ordering::Relaxed)
            .is_ok()
    }

    /// Waits for a claimed slot, and lends its chunk to `copy`, which says how much it took.
    pub(crate) fn read(&self, copy: impl FnOnce(&[u8]) -> Result<usize>) -> Result {
        while self.state.load(Ordering::Acquire) == LOADING {
            task::wait_while(&self.state, LOADING, task::FOREVER)?;
        }
        let bytes = self.bytes.lock();
        let (buffer, len) = bytes.as_ref().map_err(|error| *error)?;
        let taken = copy(buffer.get(..*len).ok_or(EIO)?)?;
        let unread = self.unread.load(Ordering::Relaxed);
        self.unread
            .store(unread.saturating_sub(taken), Ordering::Relaxed);
        Ok(())
    }

    fn size(&self) -> usize {
        if self.has_buffer.load(Ordering::Relaxed) {
            MAX_CHUNK_LEN
        } else {
            0
        }
    }
}

struct Entry {
    /// The start of the digest, so that a search need not touch the slots.
    tag: u64,
    /// A time of the table's clock, which no other entry has.
    last_use: u64,
    slot: Arc<Slot>,
}

fn tag(chunk: &Chunk) -> u64 {
    chunk
        .digest
        .0
        .first_chunk()
        .copied()
        .map_or(0, u64::from_ne_bytes)
}

/// Both vectors have their full capacity from the start: reclaim takes the table's lock, so
/// nothing may allocate under it.
struct Table {
    entries: Vec<Entry>,
    spares: Vec<Vec<u8>>,
    clock: u64,
    /// The clock when the timer last fired, if it is to fire again.
    aged_at: Option<u64>,
}

impl Table {
    fn touch(&mut self, chunk: &Chunk) -> Option<Arc<Slot>> {
        let wanted = tag(chunk);
        let entry = self
            .entries
            .iter_mut()
            .find(|entry| entry.tag == wanted && entry.slot.chunk == *chunk)?;
        self.clock = self.clock.wrapping_add(1);
        entry.last_use = self.clock;
        Some(entry.slot.clone())
    }

    /// Removes the least recently used of the entries that `qualifies` accepts.
    fn evict(&mut self, qualifies: impl Fn(&Entry) -> bool) -> Option<Arc<Slot>> {
        let candidates = self.entries.iter().filter(|entry| qualifies(entry));
        let oldest = candidates.map(|entry| entry.last_use).min()?;
        let is_oldest = |&index: &usize| {
            let entry = self.entries.get(index);
            entry.is_some_and(|entry| entry.last_use == oldest)
        };
        let index = (0..self.entries.len()).find(is_oldest)?;
        Some(self.entries.swap_remove(index)?.slot)
    }
}

pub(crate) struct ChunkCache {
    table: Mutex<Table>,
    /// Its handler must call [`Self::age`].
    pub(crate) timer: Timer,
}

impl ChunkCache {
    pub(crate) fn new() -> Result<Self> {
        let table = Table {
            entries: Vec::with_capacity(MAX_SLOTS).map_err(no_memory)?,
            spares: Vec::with_capacity(MAX_SPARES).map_err(no_memory)?,
            clock: 0,
            aged_at: None,
        };
        Ok(Self {
            table: mutex!(table).map_err(no_memory)?,
            timer: Timer::new()?,
        })
    }

    /// The chunk's slot; a new one gets `streak`.
    pub(crate) fn slot(&self, chunk: &Chunk, streak: u32) -> Result<Arc<Slot>> {
        if let Some(slot) = self.table.lock().touch(chunk) {
            return Ok(slot);
        }
        let slot = Slot::new(chunk, streak)?;
        let mut table = self.table.lock();
        if let Some(earlier) = table.touch(chunk) {
            return Ok(earlier);
        }
        if table.entries.len() == MAX_SLOTS {
            table.evict(|_| true);
        }
        self.keep_aging(&mut table);
        table.clock = table.clock.wrapping_add(1);
        let entry = Entry {
            tag: tag(chunk),
            last_use: table.clock,
            slot: slot.clone(),
        };
        table.entries.push(entry).map_err(no_memory)?;
        Ok(slot)
    }

    /// Ends a claim. A failure reaches those who wait now, and is then forgotten.
    pub(crate) fn finish(&self, slot: &Arc<Slot>, bytes: Result<(Vec<u8>, usize)>) {
        match &bytes {
            Ok((_, len)) => {
                slot.unread.store(*len, Ordering::Relaxed);
                slot.has_buffer.store(true, Ordering::Relaxed);
            }
            Err(_) => self.forget(slot),
        }
        *slot.bytes.lock() = bytes;
        slot.state.store(FINISHED, Ordering::Release);
        task::wake_all(&slot.state);
    }

    /// Makes the next reader load the slot's chunk afresh.
    pub(crate) fn forget(&self, slot: &Arc<Slot>) {
        self.table
            .lock()
            .evict(|entry| Arc::ptr_eq(&entry.slot, slot));
    }

    /// A buffer of [`MAX_CHUNK_LEN`] bytes, which may hold an earlier chunk of this mount.
    pub(crate) fn take_buffer(&self) -> Result<Vec<u8>> {
        let spent = {
            let mut table = self.table.lock();
            if let Some(spare) = table.spares.pop() {
                return Ok(spare);
            }
            table.evict(|entry| entry.slot.unread.load(Ordering::Relaxed) == 0)
        };
        let bytes = spent
            .and_then(Arc::into_unique_or_drop)
            .map(|slot| core::mem::replace(&mut *slot.bytes.lock(), Err(EIO)));
        match bytes {
            Some(Ok((buffer, _))) => Ok(buffer),
            _ => Vec::filled(0, MAX_CHUNK_LEN).map_err(no_memory),
        }
    }

    /// Takes back a buffer from [`Self::take_buffer`].
    pub(crate) fn return_buffer(&self, buffer: Vec<u8>) {
        let mut table = self.table.lock();
        if table.spares.len() < MAX_SPARES
            && buffer.len() == MAX_CHUNK_LEN
            && table.spares.push(buffer).is_ok()
        {
            self.keep_aging(&mut table);
        }
    }

    fn keep_aging(&self, table: &mut Table) {
        if table.aged_at.is_none() {
            table.aged_at = Some(table.clock);
            self.timer.arm(AGING_NS);
        }
    }

    /// Drops what has not been used since the last call.
    pub(crate) fn age(&self) {
        let mut table = self.table.lock();
        let aged_at = table.aged_at.take().unwrap_or(0);
        while table.evict(|entry| entry.last_use <= aged_at).is_some() {}
        table.spares.clear();
        if !table.entries.is_empty() {
            self.keep_aging(&mut table);
        }
    }

    /// How much memory the buffers take.
    pub(crate) fn bytes(&self) -> usize {
        let table = self.table.lock();
        let spares = table.spares.len().saturating_mul(MAX_CHUNK_LEN);
        table
            .entries
            .iter()
            .fold(spares, |sum, entry| sum.saturating_add(entry.slot.size()))
    }

    /// Frees at least `wanted` bytes if it has them, and says how many it did.
    pub(crate) fn shrink(&self, wanted: usize) -> usize {
        let mut table = self.table.lock();
        let mut freed = 0;
        while freed < wanted
            && (table.spares.pop().is_some()
                || table.evict(|entry| entry.slot.size() != 0).is_some())
        {
            freed = freed.saturating_add(MAX_CHUNK_LEN);
        }
        freed
    }
}
