//! The calls of one extension that wait.

use super::guest::Frames;
use super::pool::{Event, Lease};
use crate::{Fault, limits};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use puzzlefs_base::{Mutex, OutOfMemory, Vec, mutex};
use puzzlefs_wasm::Call;

/// A call that was taken out of its instance.
pub(super) struct Parked {
    pub call: Call,
    pub frames: Option<Frames>,
    pub generation: u64,
}

pub(super) struct Waiters {
    pub notified: Event,
    room: Mutex<Room>,
    /// Whether `abandoned` has any calls.
    untidy: AtomicBool,
}

#[derive(Default)]
struct Room {
    /// Calls that are parked, or abandoned.
    count: usize,
    /// Calls whose task gave up. It could not wait for the instance in order to say so there, so
    /// the next holder does. This has room for `count` calls.
    abandoned: Vec<Parked>,
}

impl Waiters {
    pub fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            notified: Event::default(),
            room: mutex!(Room::default())?,
            untidy: AtomicBool::new(false),
        })
    }

    pub fn admit(&self) -> Result<(), Fault> {
        let mut room = self.room.lock();
        if room.count >= limits::WAITERS {
            return Err(Fault::Misuse("too many calls are waiting"));
        }
        let count = room.count.saturating_add(1);
        let more = count.saturating_sub(room.abandoned.len());
        room.abandoned.reserve(more)?;
        room.count = count;
        Ok(())
    }

    pub fn leave(&self) {
        let mut room = self.room.lock();
        room.count = room.count.saturating_sub(1);
    }

    pub fn abandon(&self, parked: Parked) {
        let mut room = self.room.lock();
        let stored = room.abandoned.push(parked).is_ok();
        self.untidy.fetch_or(stored, Relaxed);
    }

    /// Cancels abandoned calls, so that no `notify` is spent on them.
    #[inline]
    pub fn sweep(&self, lease: &mut Lease<'_>) {
        if self.untidy.load(Relaxed) {
            self.cancel_abandoned(lease);
        }
    }

    #[cold]
    fn cancel_abandoned(&self, lease: &mut Lease<'_>) {
        let mut room = self.room.lock();
        self.untidy.store(false, Relaxed);
        while let Some(mut parked) = room.abandoned.pop() {
            room.count = room.count.saturating_sub(1);
            parked.cancel(lease);
        }
    }
}

impl Parked {
    /// A guest expects other calls to run during a wait, so its state is sound and is kept.
    pub fn cancel(&mut self, lease: &mut Lease<'_>) {
        if self.generation == lease.generation {
            let instance = lease.instance;
            lease.store.cancel(&mut self.call);
            lease.store.revive(instance);
        }
    }
}
