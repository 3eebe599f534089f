//! A place among a mount's extensions, which a policy can hand to a successor.

use super::extension::Extension;
use super::scope::Scope;
use crate::{Error, Fault, Host, Inodes, Request, State};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::SeqCst;
use puzzlefs_base::{Arc, Mutex, OutOfMemory, mutex};

pub(super) struct Place {
    /// It stays until the mount ends, so that callers take no lock unless it has been replaced.
    pub first: Extension,
    /// The number of successors so far. It changes only under the lock.
    turn: AtomicU64,
    successor: Mutex<Option<Arc<Extension>>>,
}

impl Place {
    pub fn new(first: Extension) -> Result<Self, OutOfMemory> {
        Ok(Self {
            first,
            turn: AtomicU64::new(0),
            successor: mutex!(None)?,
        })
    }

    #[inline]
    pub fn turn(&self) -> u64 {
        self.turn.load(SeqCst)
    }

    /// Lends out the extension that has the place now.
    #[inline(always)]
    pub fn with<R>(&self, job: impl FnOnce(&Extension) -> R) -> R {
        let successor = match self.turn() {
            0 => None,
            _ => self.successor.lock().clone(),
        };
        job(successor.as_deref().unwrap_or(&self.first))
    }

    /// A call that a replacement cuts short is put to the successor.
    #[inline]
    pub fn authorize(
        &self,
        scope: Scope<'_>,
        cpu: usize,
        request: &dyn Request,
        inodes: &dyn Inodes,
    ) -> Result<(), i32> {
        loop {
            let turn = self.turn();
            let verdict = self.with(|policy| policy.authorize(scope, cpu, request, inodes));
            if verdict.is_ok() || self.turn() == turn {
                return verdict;
            }
        }
    }

    /// Puts `next` in the place, and then ends the one before it. Calls must not overlap.
    pub fn hand_over(&self, scope: Scope<'_>, next: &Arc<Extension>) -> Result<(), Error> {
        let mut successor = self.successor.lock();
        if successor.as_deref().unwrap_or(&self.first).state() != State::Running {
            return Err(Error::Failed("the replacement", Fault::Stopped));
        }
        let before = successor.replace(next.clone());
        self.turn.store(next.seat.turn, SeqCst);
        drop(successor);
        scope.alarm.hand_over(scope.host, next.seat);
        before.as_deref().unwrap_or(&self.first).retire(scope);
        Ok(())
    }

    /// It holds the lock, so that no successor can undo a kill.
    pub fn stop(&self, host: &dyn Host, state: State) {
        let successor = self.successor.lock();
        successor
            .as_deref()
            .unwrap_or(&self.first)
            .stop(host, state);
    }
}
