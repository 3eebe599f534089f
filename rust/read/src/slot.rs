//! The place of one chunk, from the wish for it until its last reader is done.

use crate::sync::{AtomicBool, AtomicU32, AtomicUsize, Mutex, mutex};
use crate::{Buffer, Host};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use puzzlefs_base::{Arc, OutOfMemory};
use puzzlefs_image::Chunk;

/// Nobody reads the chunk yet. A job may be looking for its blob.
const WANTED: u32 = 0;
/// Someone has claimed the slot, and will finish it.
const LOADING: u32 = 1;
const FINISHED: u32 = 2;

/// A slot, as the cache, readers and jobs hold it.
pub type SharedSlot<H> = Arc<Slot<H>>;

/// The place of one chunk.
pub struct Slot<H: Host> {
    chunk: Chunk,
    /// How many chunks before it were read in the order of the image's stream.
    pub(crate) streak: u32,
    state: AtomicU32,
    prefetched: AtomicBool,
    demanded: AtomicBool,
    buffer: Mutex<Result<H::Buffer, H::Error>>,
    /// How many of its bytes no reader has kept.
    unread: AtomicUsize,
    was_read: AtomicBool,
}

impl<H: Host> Slot<H> {
    pub(crate) fn new(chunk: &Chunk, streak: u32) -> Result<SharedSlot<H>, OutOfMemory> {
        Arc::new(Self {
            chunk: *chunk,
            streak,
            state: AtomicU32::new(WANTED),
            prefetched: AtomicBool::new(false),
            demanded: AtomicBool::new(false),
            buffer: mutex!(Err(H::NO_MEMORY))?,
            unread: AtomicUsize::new(usize::MAX),
            was_read: AtomicBool::new(false),
        })
    }

    /// The chunk that it is for.
    pub fn chunk(&self) -> &Chunk {
        &self.chunk
    }

    /// Whether anyone has begun to load it.
    pub fn is_claimed(&self) -> bool {
        self.state.load(Relaxed) != WANTED
    }

    /// Returns true to one caller, who must see to [`Cache::finish`](crate::Cache::finish).
    pub fn claim(&self) -> bool {
        (self.state)
            .compare_exchange(WANTED, LOADING, Relaxed, Relaxed)
            .is_ok()
    }

    /// Returns true to the first reader.
    pub(crate) fn first_demand(&self) -> bool {
        !self.demanded.swap(true, Relaxed)
    }

    /// Returns true once, if nobody has claimed the slot.
    pub(crate) fn first_prefetch(&self) -> bool {
        !self.is_claimed() && !self.prefetched.swap(true, Relaxed)
    }

    pub(crate) fn finish(&self, host: &H, buffer: Result<H::Buffer, H::Error>) {
        if let Ok(buffer) = &buffer {
            self.unread.store(buffer.bytes().len(), Relaxed);
        }
        *self.buffer.lock() = buffer;
        self.state.store(FINISHED, Release);
        host.wake(&self.state);
    }

    /// Waits until the slot is finished, and lends its buffer to `take`, which must not allocate or
    /// wait in the kernel.
    pub fn lend<T>(&self, host: &H, take: impl FnOnce(&H::Buffer) -> T) -> Result<T, H::Error> {
        while let state @ (WANTED | LOADING) = self.state.load(Acquire) {
            host.wait(&self.state, state)?;
        }
        self.buffer.lock().as_ref().map(take).map_err(Clone::clone)
    }

    /// Notes that so many of its bytes will not be asked for again.
    pub(crate) fn spend(&self, count: usize) {
        let less = |unread: usize| Some(unread.saturating_sub(count));
        let _ = self.unread.fetch_update(Relaxed, Relaxed, less);
        self.was_read.store(true, Relaxed);
    }

    pub(crate) fn was_read(&self) -> bool {
        self.was_read.load(Relaxed)
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.unread.load(Relaxed) == 0
    }

    /// The buffer, unless a reader or a job still holds the slot.
    pub(crate) fn into_buffer(this: SharedSlot<H>) -> Option<H::Buffer> {
        let take = |slot: &Self| core::mem::replace(&mut *slot.buffer.lock(), Err(H::NO_MEMORY));
        Arc::if_last(this, take)?.ok()
    }
}
