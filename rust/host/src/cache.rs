//! Decoded chunks, of which the least recently used go first.

use puzzlefs_image::{Chunk, Error};
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// What an entry costs besides its bytes, so that tiny chunks are bounded too.
const ENTRY_OVERHEAD: usize = 512;

type Loaded = Result<Arc<[u8]>, Error>;

/// A bounded cache of decoded chunks, for any number of threads.
pub struct ChunkCache {
    capacity: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: HashMap<Chunk, Entry>,
    by_last_use: BTreeMap<u64, Chunk>,
    clock: u64,
    cost: usize,
}

#[derive(Default)]
struct Entry {
    /// Threads that want a chunk at once all wait here for the one that loads it.
    value: Arc<OnceLock<Loaded>>,
    last_use: u64,
    cost: usize,
}

impl ChunkCache {
    /// A cache that holds up to `capacity` bytes.
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            state: Mutex::default(),
        }
    }

    /// The chunk, from the cache or else from `load`, which runs with no lock held.
    ///
    /// A failure is not kept, so a blob that is repaired works at the next call.
    pub fn get_or_load(&self, chunk: &Chunk, load: impl FnOnce() -> Loaded) -> Loaded {
        let value = self.lock().touch(chunk);
        let loaded = value.get_or_init(|| {
            let loaded = load();
            self.settle(chunk, &value, &loaded);
            loaded
        });
        loaded.clone()
    }

    fn settle(&self, chunk: &Chunk, value: &Arc<OnceLock<Loaded>>, loaded: &Loaded) {
        let state = &mut *self.lock();
        let entry = state.entries.get_mut(chunk);
        let Some(entry) = entry.filter(|entry| Arc::ptr_eq(&entry.value, value)) else {
            return;
        };
        let Ok(bytes) = loaded else {
            return state.remove(chunk);
        };
        entry.cost = bytes.len() + ENTRY_OVERHEAD;
        state.cost += entry.cost;
        while state.cost > self.capacity
            && let Some((_, oldest)) = state.by_last_use.pop_first()
        {
            state.remove(&oldest);
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn touch(&mut self, chunk: &Chunk) -> Arc<OnceLock<Loaded>> {
        self.clock += 1;
        let entry = self.entries.entry(*chunk).or_default();
        self.by_last_use.remove(&entry.last_use);
        self.by_last_use.insert(self.clock, *chunk);
        entry.last_use = self.clock;
        Arc::clone(&entry.value)
    }

    fn remove(&mut self, chunk: &Chunk) {
        if let Some(entry) = self.entries.remove(chunk) {
            self.by_last_use.remove(&entry.last_use);
            self.cost -= entry.cost;
        }
    }
}
