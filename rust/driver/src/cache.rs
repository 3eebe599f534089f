// SPDX-License-Identifier: GPL-2.0-only

//! The kernel behind the read engine's cache.

use crate::no_memory;
use core::sync::atomic::AtomicU32;
use kernel::prelude::*;
use puzzlefs_base::Vec;
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_read::{Cache, Host};
use vfs::task;
use vfs::work::Timer;

const MAX_SLOTS: usize = 128;
const MAX_BYTES: usize = MAX_SLOTS * MAX_CHUNK_LEN;
/// A chunk goes after one to two such periods without use.
const AGING_NS: u64 = 2_000_000_000;

pub(crate) type ChunkCache = Cache<CacheHost>;
pub(crate) type Slot = puzzlefs_read::SharedSlot<CacheHost>;

pub(crate) fn new() -> Result<ChunkCache> {
    let timer = Timer::new()?;
    Cache::new(CacheHost { timer }, MAX_SLOTS, MAX_BYTES).map_err(no_memory)
}

/// Room for any chunk, so that each buffer can be used again, and the length of the one in it.
pub(crate) struct Buffer {
    pub(crate) room: Vec<u8>,
    pub(crate) len: usize,
}

impl Buffer {
    pub(crate) fn take(cache: &ChunkCache) -> Result<Self> {
        cache.reuse().map_or_else(|| Self::new(MAX_CHUNK_LEN), Ok)
    }

    pub(crate) fn new(room: usize) -> Result<Self> {
        let room = Vec::filled(0, room).map_err(no_memory)?;
        Ok(Self { room, len: 0 })
    }

    pub(crate) fn give_back(self, cache: &ChunkCache) {
        if self.room.len() == MAX_CHUNK_LEN {
            cache.recycle(self);
        }
    }
}

impl puzzlefs_read::Buffer for Buffer {
    fn bytes(&self) -> &[u8] {
        self.room.get(..self.len).unwrap_or_default()
    }

    fn footprint(&self) -> usize {
        self.room.len()
    }
}

pub(crate) struct CacheHost {
    /// Its handler must call [`Cache::age`].
    pub(crate) timer: Timer,
}

impl Host for CacheHost {
    type Buffer = Buffer;
    type Error = Error;

    const NO_MEMORY: Error = ENOMEM;

    fn wait(&self, word: &AtomicU32, value: u32) -> Result {
        task::wait_while(word, value, task::FOREVER)
    }

    fn wake(&self, word: &AtomicU32) {
        task::wake_all(word);
    }

    fn age_later(&self) {
        self.timer.arm(AGING_NS);
    }
}
