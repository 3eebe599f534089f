//! The instances of one extension, and who may use which.
//!
//! A slot is claimed through its `busy` flag, for which a task can wait killably and with a
//! deadline. The mutex behind the flag is never contended; it is what makes the access safe.

use super::guest::Guest;
use crate::Fault;
use crate::load::Verified;
use crate::{Hooks, Host, limits};
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use puzzlefs_base::{Mutex, MutexGuard, Vec, mutex, relax};

/// Something that tasks sleep on. A sleeper reads `seen` first, and then looks at its condition.
#[derive(Default)]
pub(super) struct Event(pub AtomicU32);

impl Event {
    pub fn seen(&self) -> u32 {
        self.0.load(SeqCst)
    }

    pub fn fire(&self, host: &dyn Host) {
        self.0.fetch_add(1, SeqCst);
        host.wake(&self.0);
    }
}

/// A count that only a slot's holder adds to, so it needs no locked instruction.
#[derive(Default)]
pub(super) struct Count(AtomicU64);

impl Count {
    #[inline]
    pub fn add(&self, more: u64) {
        self.0.store(self.get().wrapping_add(more), Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Aligned, so that CPUs share no cache line.
#[repr(align(64))]
pub(super) struct Slot {
    busy: AtomicBool,
    pub calls: Count,
    pub fuel: Count,
    guest: Mutex<Guest>,
}

pub(super) struct Pool {
    pub slots: Vec<Slot>,
    /// Tasks that found every slot busy.
    pub queued: AtomicU32,
    pub freed: Event,
}

/// The use of one instance.
pub(super) struct Lease<'a> {
    // Declared first, so that it is unlocked before the claim ends.
    guest: MutexGuard<'a, Guest>,
    claim: Claim<'a>,
}

struct Claim<'a> {
    pool: &'a Pool,
    slot: &'a Slot,
    host: &'a dyn Host,
}

impl Pool {
    pub fn new(verified: &Verified, cpus: usize) -> Result<Self, Fault> {
        let hooks = verified.hooks;
        let pooled = hooks.has(Hooks::AUTHORIZE.with(Hooks::DECODE)) && !hooks.has(Hooks::STATE);
        let pages = verified.module.memory().map_or(0, |memory| memory.min);
        let affordable = limits::POOL_PAGES.checked_div(pages).unwrap_or(u32::MAX);
        let count = match pooled {
            true => cpus.min(affordable as usize).clamp(2, limits::POOL),
            false => 1,
        };
        let mut slots = Vec::with_capacity(count)?;
        for _ in 0..count {
            let guest = Guest::new(verified)?;
            // A generator's read can run a decoder, so lockdep must see two classes of lock.
            let guest = match hooks.has(Hooks::DECODE) {
                true => mutex!(guest)?,
                false => mutex!(guest)?,
            };
            slots.push(Slot {
                busy: AtomicBool::new(false),
                calls: Count::default(),
                fuel: Count::default(),
                guest,
            })?;
            if !relax() {
                return Err(Fault::Signal);
            }
        }
        Ok(Self {
            slots,
            queued: AtomicU32::new(0),
            freed: Event::default(),
        })
    }

    /// Takes the slot `hint` if it is free, or else any that is.
    #[inline(always)]
    pub fn try_lease<'a>(&'a self, hint: usize, host: &'a dyn Host) -> Option<Lease<'a>> {
        let claims = |slot: &&Slot| !slot.busy.load(SeqCst) && !slot.busy.swap(true, SeqCst);
        let hinted = self.slots.get(hint).filter(claims);
        let slot = hinted.or_else(|| self.slots.iter().find(claims))?;
        Some(Lease {
            guest: slot.guest.lock(),
            claim: Claim {
                pool: self,
                slot,
                host,
            },
        })
    }
}

impl<'a> Lease<'a> {
    #[inline]
    pub fn slot(&self) -> &'a Slot {
        self.claim.slot
    }
}

impl Deref for Lease<'_> {
    type Target = Guest;

    #[inline]
    fn deref(&self) -> &Guest {
        &self.guest
    }
}

impl DerefMut for Lease<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Guest {
        &mut self.guest
    }
}

impl Drop for Claim<'_> {
    #[inline]
    fn drop(&mut self) {
        // A task joins `queued` and then looks at `busy`, so one of us sees the other.
        self.slot.busy.store(false, SeqCst);
        if self.pool.queued.load(SeqCst) != 0 {
            self.pool.freed.fire(self.host);
        }
    }
}
