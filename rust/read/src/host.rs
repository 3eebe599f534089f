//! What the kernel or a program supplies.

use crate::sync::AtomicU32;

/// Holds a decoded chunk.
pub trait Buffer {
    /// The chunk.
    fn bytes(&self) -> &[u8];

    /// How much memory it takes.
    fn footprint(&self) -> usize;
}

/// Memory, sleep and a timer.
pub trait Host {
    /// What holds a chunk.
    type Buffer: Buffer;
    /// Why a chunk cannot be read. Each of its readers gets a copy.
    type Error: Clone;

    /// The error for an allocation that failed.
    const NO_MEMORY: Self::Error;

    /// Sleeps while `word` holds `value`. It may return early, and fails if the reader is killed.
    fn wait(&self, word: &AtomicU32, value: u32) -> Result<(), Self::Error>;

    /// Wakes all who wait on `word`, which has just changed.
    fn wake(&self, word: &AtomicU32);

    /// Has [`Cache::age`](crate::Cache::age) called once, in a while. It must not allocate or wait.
    fn age_later(&self);
}
