//! How a call waits, while other calls use its instance.

use super::guest;
use super::pool::Lease;
use super::visit::{Visit, Wait};
use super::waiters::Parked;
use crate::load::abi::Entry;
use crate::{Fault, Hooks};
use core::mem;

impl<'a> Visit<'a> {
    /// Lends out the instance until the wait of its `authorize` call is over.
    ///
    /// If another call spoils the instance meanwhile, this one begins again.
    #[cold]
    pub fn wait(&mut self, mut lease: Lease<'a>, wait: Wait) -> Result<Lease<'a>, Fault> {
        let waiters = &self.extension.waiters;
        let mut parked = self.park(&mut lease)?;
        let mut lease = match self.sleep(lease, &mut parked, wait) {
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
        wait: Wait,
    ) -> Result<Lease<'a>, Fault> {
        let (host, notified) = (self.scope.host, &self.extension.waiters.notified);
        let end = match wait {
            Wait::Atomic(Some(timeout_ns)) => host.now_ns().saturating_add(timeout_ns),
            _ => u64::MAX,
        };
        let goes_on = |lease: &Lease<'_>, parked: &Parked| match wait {
            Wait::Atomic(_) => lease.store.is_waiting(&parked.call),
            Wait::Sleep(wakes) => lease.wakes.count == wakes,
        };
        while parked.generation == lease.generation && goes_on(&lease, parked) {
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
