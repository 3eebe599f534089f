//! Decoded chunks, kept while the page cache has not yet taken all of their bytes.
//!
//! Many small files can lie in one chunk, so it must outlast one read. But the page cache is the
//! real cache, so this one is small, gives up the buffer of a chunk that was wholly copied out, and
//! empties itself when the mount is idle.

use crate::sync::{Mutex, mutex};
use crate::{Buffer, Host, SharedSlot, Slot};
use puzzlefs_base::{Arc, OutOfMemory, Vec};
use puzzlefs_image::Chunk;

/// Free buffers that are kept for the next loads.
const MAX_SPARES: usize = 16;

struct Entry<H: Host> {
    /// The start of the digest, so that a search need not touch the slots.
    tag: u64,
    /// A time of the table's clock.
    last_use: u64,
    /// That of its buffer, once it has one.
    footprint: usize,
    slot: SharedSlot<H>,
}

fn tag(chunk: &Chunk) -> u64 {
    let start = chunk.digest.0.first_chunk();
    start.copied().map_or(0, u64::from_ne_bytes)
}

/// Both vectors have their full capacity from the start, as nothing may allocate under the lock.
struct Table<H: Host> {
    entries: Vec<Entry<H>>,
    spares: Vec<H::Buffer>,
    /// The footprints of the entries and the spares.
    bytes: usize,
    clock: u64,
    /// The clock at the last aging, if another is due.
    aged_at: Option<u64>,
}

impl<H: Host> Table<H> {
    fn tick(&mut self) -> u64 {
        self.clock = self.clock.wrapping_add(1);
        self.clock
    }

    fn touch(&mut self, chunk: &Chunk) -> Option<SharedSlot<H>> {
        let (wanted, now) = (tag(chunk), self.tick());
        let is_it = |entry: &&mut Entry<H>| entry.tag == wanted && entry.slot.chunk() == chunk;
        let entry = self.entries.iter_mut().find(is_it)?;
        entry.last_use = now;
        Some(entry.slot.clone())
    }

    /// Removes the least recently used of the entries that `qualifies` accepts.
    fn evict(&mut self, qualifies: impl Fn(&Entry<H>) -> bool) -> Option<SharedSlot<H>> {
        // `enumerate` and `zip` would leave overflow checks, and so panic sites, in the module.
        let places = (0..self.entries.len()).filter_map(|at| Some((at, self.entries.get(at)?)));
        let candidates = places.filter(|(_, entry)| qualifies(entry));
        let (index, _) = candidates.min_by_key(|(_, entry)| entry.last_use)?;
        let entry = self.entries.swap_remove(index)?;
        self.bytes = self.bytes.saturating_sub(entry.footprint);
        Some(entry.slot)
    }

    fn take_spare(&mut self) -> Option<H::Buffer> {
        let spare = self.spares.pop()?;
        self.bytes = self.bytes.saturating_sub(spare.footprint());
        Some(spare)
    }

    fn shrink_to(&mut self, bytes: usize) {
        while self.bytes > bytes
            && (self.take_spare().is_some() || self.evict(|entry| entry.footprint != 0).is_some())
        {
        }
    }

    fn keep_aging(&mut self, host: &H) {
        if self.aged_at.is_none() {
            self.aged_at = Some(self.clock);
            host.age_later();
        }
    }
}

/// The slots of one mount, for any number of readers. The least recently used go first.
pub struct Cache<H: Host> {
    host: H,
    table: Mutex<Table<H>>,
    max_slots: usize,
    max_bytes: usize,
}

impl<H: Host> Cache<H> {
    /// A cache of at most so many slots, whose buffers take at most so much memory.
    pub fn new(host: H, max_slots: usize, max_bytes: usize) -> Result<Self, OutOfMemory> {
        let max_slots = max_slots.max(1);
        let table = Table {
            entries: Vec::with_capacity(max_slots)?,
            spares: Vec::with_capacity(MAX_SPARES)?,
            bytes: 0,
            clock: 0,
            aged_at: None,
        };
        Ok(Self {
            host,
            table: mutex!(table)?,
            max_slots,
            max_bytes,
        })
    }

    /// Its host.
    pub fn host(&self) -> &H {
        &self.host
    }

    /// The chunk's slot, which is made if there is none.
    pub fn slot(&self, chunk: &Chunk) -> Result<SharedSlot<H>, H::Error> {
        self.slot_in_streak(chunk, 0).map_err(|_| H::NO_MEMORY)
    }

    pub(crate) fn slot_in_streak(
        &self,
        chunk: &Chunk,
        streak: u32,
    ) -> Result<SharedSlot<H>, OutOfMemory> {
        if let Some(slot) = self.table.lock().touch(chunk) {
            return Ok(slot);
        }
        let slot = Slot::new(chunk, streak)?;
        let mut table = self.table.lock();
        if let Some(earlier) = table.touch(chunk) {
            return Ok(earlier);
        }
        if table.entries.len() == self.max_slots {
            table.evict(|_| true);
        }
        table.keep_aging(&self.host);
        let entry = Entry {
            tag: tag(chunk),
            last_use: table.tick(),
            footprint: 0,
            slot: slot.clone(),
        };
        table.entries.push(entry)?;
        Ok(slot)
    }

    /// Ends a claim. A failure reaches those who wait now, and is then forgotten.
    pub fn finish(&self, slot: &SharedSlot<H>, buffer: Result<H::Buffer, H::Error>) {
        match &buffer {
            Ok(buffer) => self.account(slot, buffer.footprint()),
            Err(_) => self.forget(slot),
        }
        slot.finish(&self.host, buffer);
    }

    fn account(&self, slot: &SharedSlot<H>, footprint: usize) {
        let table = &mut *self.table.lock();
        let mut entries = table.entries.iter_mut();
        if let Some(entry) = entries.find(|entry| Arc::ptr_eq(&entry.slot, slot)) {
            entry.footprint = footprint;
            table.bytes = table.bytes.saturating_add(footprint);
            table.shrink_to(self.max_bytes);
        }
    }

    /// Makes the next reader load the slot's chunk afresh.
    pub(crate) fn forget(&self, slot: &SharedSlot<H>) {
        let mut table = self.table.lock();
        table.evict(|entry| Arc::ptr_eq(&entry.slot, slot));
    }

    /// A buffer that nobody needs any more. It may hold an earlier chunk of this mount.
    ///
    /// Making a buffer costs a good part of loading a chunk. So in a cache that is half full, a
    /// chunk that has been read gives way too, though others may yet want the rest of it.
    pub fn reuse(&self) -> Option<H::Buffer> {
        let mut table = self.table.lock();
        if let Some(spare) = table.take_spare() {
            return Some(spare);
        }
        let is_crowded = table.bytes >= self.max_bytes / 2;
        let was_read = |entry: &Entry<H>| is_crowded && entry.slot.was_read();
        let spent = (table.evict(|entry| entry.slot.is_spent())).or_else(|| table.evict(was_read));
        drop(table);
        Slot::into_buffer(spent?)
    }

    /// Keeps a buffer for [`Self::reuse`], if there is room.
    pub fn recycle(&self, buffer: H::Buffer) {
        let mut table = self.table.lock();
        let bytes = table.bytes.saturating_add(buffer.footprint());
        if table.spares.len() < MAX_SPARES
            && bytes <= self.max_bytes
            && table.spares.push(buffer).is_ok()
        {
            table.bytes = bytes;
            table.keep_aging(&self.host);
        }
    }

    /// Drops what has not been used since the last call.
    pub fn age(&self) {
        let mut table = self.table.lock();
        let aged_at = table.aged_at.take().unwrap_or(0);
        while table.evict(|entry| entry.last_use <= aged_at).is_some() {}
        while table.take_spare().is_some() {}
        if !table.entries.is_empty() {
            table.keep_aging(&self.host);
        }
    }

    /// How much memory the buffers take.
    pub fn bytes(&self) -> usize {
        self.table.lock().bytes
    }

    /// Frees at least `wanted` bytes if it has them, and says how many it did.
    pub fn shrink(&self, wanted: usize) -> usize {
        let mut table = self.table.lock();
        let before = table.bytes;
        table.shrink_to(before.saturating_sub(wanted));
        before.saturating_sub(table.bytes)
    }
}
