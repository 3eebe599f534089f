//! The read engine's cache, for threads.

use puzzlefs_image::{Chunk, Error};
use puzzlefs_read::{Buffer, Cache, Host, SharedSlot};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

/// What a chunk costs besides its bytes, so that an empty one counts too.
const OVERHEAD: usize = 512;
/// There is a slot for so much of the capacity; few chunks are smaller.
const BYTES_PER_SLOT: usize = 32 << 10;

type Loaded = Result<Arc<[u8]>, Error>;

/// A decoded chunk that threads share.
pub struct SharedChunk(Arc<[u8]>);

impl Buffer for SharedChunk {
    fn bytes(&self) -> &[u8] {
        &self.0
    }

    fn footprint(&self) -> usize {
        self.0.len() + OVERHEAD
    }
}

/// The read engine's host in user space. It has no timer: whoever wants aging calls it regularly.
#[derive(Default)]
pub struct Threads {
    sleepers: Mutex<usize>,
    woken: Condvar,
}

impl Threads {
    fn sleepers(&self) -> MutexGuard<'_, usize> {
        self.sleepers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Host for Threads {
    type Buffer = SharedChunk;
    type Error = Error;

    const NO_MEMORY: Error = Error::OutOfMemory;

    fn wait(&self, word: &AtomicU32, value: u32) -> Result<(), Error> {
        let mut sleepers = self.sleepers();
        *sleepers += 1;
        let unchanged = |_: &mut usize| word.load(Ordering::SeqCst) == value;
        let woken = self.woken.wait_while(sleepers, unchanged);
        *woken.unwrap_or_else(PoisonError::into_inner) -= 1;
        Ok(())
    }

    fn wake(&self, _: &AtomicU32) {
        if *self.sleepers() > 0 {
            self.woken.notify_all();
        }
    }

    fn age_later(&self) {}
}

/// A bounded cache of decoded chunks, for any number of threads.
pub struct ChunkCache(Result<Cache<Threads>, Error>);

/// Finishes a claimed slot even if its load panics, so that nobody waits for ever.
struct Claim<'a>(&'a Cache<Threads>, &'a SharedSlot<Threads>, Loaded);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.finish(self.1, self.2.clone().map(SharedChunk));
    }
}

impl ChunkCache {
    /// A cache that holds up to `capacity` bytes.
    pub fn new(capacity: usize) -> Self {
        let slots = (capacity / BYTES_PER_SLOT).clamp(128, 4096);
        Self(Cache::new(Threads::default(), slots, capacity).map_err(Error::from))
    }

    /// The cache as the read engine takes it.
    pub fn engine(&self) -> Result<&Cache<Threads>, Error> {
        self.0.as_ref().map_err(Error::clone)
    }

    /// The chunk, from the cache or else from `load`, which runs with no lock held.
    ///
    /// A failure is not kept, so a blob that is repaired works at the next call.
    pub fn get_or_load(&self, chunk: &Chunk, load: impl FnOnce() -> Loaded) -> Loaded {
        let cache = self.engine()?;
        let slot = cache.slot(chunk)?;
        self.fill(&slot, load);
        slot.lend(cache.host(), |chunk| chunk.0.clone())
    }

    /// Fills a slot of this cache from `load`, unless someone else has begun to.
    pub fn fill(&self, slot: &SharedSlot<Threads>, load: impl FnOnce() -> Loaded) {
        if let Ok(cache) = &self.0
            && slot.claim()
        {
            let mut claim = Claim(cache, slot, Err(Error::OutOfMemory));
            claim.2 = load();
        }
    }
}
