//! Calls that sleep in `memory.atomic.wait`, while other calls use their instance.

use super::Fault;
use super::guest::{self, Frames};
use super::pool::{Event, Lease};
use super::visit::Visit;
use crate::load::abi::Entry;
use crate::{Hooks, limits};
use core::mem;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use puzzlefs_base::{Mutex, OutOfMemory, Vec, mutex};
use puzzlefs_wasm::Call;

/// A call that was taken out of its instance.
struct Parked {
    call: Call,
    frames: Option<Frames>,
    generation: u64,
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

    fn admit(&self) -> Result<(), Fault> {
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

    fn leave(&self) {
        let mut room = self.room.lock();
        room.count = room.count.saturating_sub(1);
    }

    fn abandon(&self, parked: Parked) {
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
    fn cancel(&mut self, lease: &mut Lease<'_>) {
        if self.generation == lease.generation {
            let instance = lease.instance;
            lease.store.cancel(&mut self.call);
            lease.store.revive(instance);
        }
    }
}

impl<'a> Visit<'a> {
    /// Lends out the instance until the wait of its `authorize` call is over.
    ///
    /// If another call spoils the instance meanwhile, this one begins again.
    #[cold]
    pub fn wait(
        &mut self,
        mut lease: Lease<'a>,
        timeout_ns: Option<u64>,
    ) -> Result<Lease<'a>, Fault> {
        let waiters = &self.extension.waiters;
        let mut parked = self.park(&mut lease)?;
        let mut lease = match self.sleep(lease, &mut parked, timeout_ns) {
            Ok(lease) => lease,
            Err(fault) => {
                waiters.abandon(parked);
                return Err(fault);
            }
        };
        waiters.leave();
        if parked.generation != lease.generation {
            lease.begin(Entry::Authorize, ())?;
            return Ok(lease);
        }
        lease.call = parked.call;
        if let Some(frames) = &parked.frames {
            lease
                .restore_frames(frames)
                .inspect_err(|_| self.spoil(&mut lease))?;
        }
        Ok(lease)
    }

    fn park(&mut self, lease: &mut Lease<'a>) -> Result<Parked, Fault> {
        let frames = match self.extension.hooks.has(Hooks::STATE) {
            true => lease.save_frames(),
            false => Err(Fault::Misuse("only an extension that keeps state can wait")),
        };
        let frames = frames.inspect_err(|_| self.spoil(lease))?;
        let mut parked = Parked {
            call: mem::replace(&mut lease.call, guest::metered(&self.extension.budget)),
            frames,
            generation: lease.generation,
        };
        let admitted = self.extension.waiters.admit();
        admitted.inspect_err(|_| parked.cancel(lease))?;
        Ok(parked)
    }

    fn sleep(
        &mut self,
        mut lease: Lease<'a>,
        parked: &mut Parked,
        timeout_ns: Option<u64>,
    ) -> Result<Lease<'a>, Fault> {
        let (host, notified) = (self.scope.host, &self.extension.waiters.notified);
        let end = host.now_ns().saturating_add(timeout_ns.unwrap_or(u64::MAX));
        while parked.generation == lease.generation && lease.store.is_waiting(&parked.call) {
            // A loop of very short waits never sleeps, and never ends a slice.
            self.between_slices()?;
            let left = end.saturating_sub(host.now_ns());
            if left == 0 {
                lease.store.time_out(&mut parked.call);
                break;
            }
            let seen = notified.seen();
            drop(lease);
            self.check_state()?;
            self.deadline.sleep(host, &notified.0, seen, left)?;
            lease = self.enter(0)?;
        }
        Ok(lease)
    }
}
