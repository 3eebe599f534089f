//! One task's use of an extension: getting an instance, and running calls in slices.

use super::guest::Needs;
use super::host_calls::{HostCalls, Task};
use super::pool::Lease;
use super::runtime::Runtime;
use super::scope::Scope;
use crate::fault::{Deadline, Fault};
use crate::load::abi::Entry;
use crate::{Hooks, State};
use core::sync::atomic::Ordering::SeqCst;
use puzzlefs_base::relax;
use puzzlefs_wasm::{Outcome, Values};

pub(super) struct Visit<'a> {
    pub extension: &'a Runtime,
    pub scope: Scope<'a>,
    pub deadline: Deadline,
    /// The state in which the visit may go on.
    pub during: State,
}

/// Where a call stands.
pub(super) enum Progress {
    /// It gave this result, or 0 if it has none.
    Done(i32),
    Waiting(Wait),
}

/// What a call waits in.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    /// `memory.atomic.wait`, with this time-out.
    Atomic(Option<u64>),
    /// `sleep`, which it called after so many calls of `wake`.
    Sleep(u64),
}

impl<'a> Visit<'a> {
    #[inline]
    pub fn new(extension: &'a Runtime, scope: Scope<'a>) -> Self {
        Self {
            extension,
            scope,
            deadline: Deadline::new(extension.budget.deadline_ms),
            during: State::Running,
        }
    }

    #[inline]
    pub fn check_state(&self) -> Result<(), Fault> {
        match self.extension.state() == self.during {
            true => Ok(()),
            false => Err(Fault::Stopped),
        }
    }

    /// Gets an instance that is ready for a call; `hint` says which to try first.
    #[inline(always)]
    pub fn enter(&mut self, hint: usize) -> Result<Lease<'a>, Fault> {
        self.check_state()?;
        let mut lease = match self.extension.pool.try_lease(hint, self.scope.host) {
            Some(lease) => lease,
            None => self.queue()?,
        };
        self.extension.waiters.sweep(&mut lease);
        if lease.needs != Needs::Nothing {
            self.start(&mut lease)?;
        }
        Ok(lease)
    }

    #[cold]
    fn queue(&mut self) -> Result<Lease<'a>, Fault> {
        let (pool, host) = (&self.extension.pool, self.scope.host);
        pool.queued.fetch_add(1, SeqCst);
        let mut wait = || loop {
            let seen = pool.freed.seen();
            self.check_state()?;
            match pool.try_lease(0, host) {
                Some(lease) => return Ok(lease),
                None => self.deadline.sleep(host, &pool.freed.0, seen, u64::MAX)?,
            }
        };
        let lease = wait();
        pool.queued.fetch_sub(1, SeqCst);
        lease
    }

    #[inline(never)]
    fn start(&mut self, lease: &mut Lease<'a>) -> Result<(), Fault> {
        let started = self.run_start(lease).and_then(|()| self.run_init(lease));
        started.inspect_err(|_| self.spoil(lease))
    }

    pub fn run_start(&mut self, lease: &mut Lease<'a>) -> Result<(), Fault> {
        let guest = &mut **lease;
        if guest.needs == Needs::Reset {
            guest.store.reset(guest.instance)?;
        }
        guest.needs = Needs::Nothing;
        guest.store.begin_start(&mut guest.call, guest.instance)?;
        let status = self.finish(lease, &mut Task::Other)?;
        if status != 0 || lease.needs != Needs::Nothing {
            return Err(Fault::Misuse("the start function cannot exit"));
        }
        Ok(())
    }

    pub fn run_init(&mut self, lease: &mut Lease<'a>) -> Result<(), Fault> {
        success(self.call(lease, Entry::Init, (), &mut Task::Other)?)
    }

    /// Calls `entry` and gives its result, or 0 if the guest lacks it.
    pub fn call(
        &mut self,
        lease: &mut Lease<'a>,
        entry: Entry,
        args: impl Values,
        task: &mut Task<'_>,
    ) -> Result<i32, Fault> {
        if !lease.begin(entry, args)? {
            return Ok(0);
        }
        lease.slot().calls.add(u64::from(entry != Entry::Reserve));
        self.finish(lease, task)
    }

    fn finish(&mut self, lease: &mut Lease<'a>, task: &mut Task<'_>) -> Result<i32, Fault> {
        match self.run(lease, task)? {
            Progress::Done(result) => Ok(result),
            Progress::Waiting(_) => {
                self.spoil(lease);
                Err(Fault::Misuse("only authorize can wait"))
            }
        }
    }

    /// Runs the instance's call until it ends or waits. A fault spoils the instance.
    #[inline(always)]
    pub fn run(&mut self, lease: &mut Lease<'a>, task: &mut Task<'_>) -> Result<Progress, Fault> {
        let before = lease.call.fuel_used();
        let progress = self.slices(lease, task);
        lease
            .slot()
            .fuel
            .add(lease.call.fuel_used().wrapping_sub(before));
        if progress.is_err() {
            self.spoil(lease);
        } else if self.extension.hooks.has(Hooks::STATE) {
            self.publish(lease);
        }
        progress
    }

    #[inline(always)]
    fn slices(&mut self, lease: &mut Lease<'a>, task: &mut Task<'_>) -> Result<Progress, Fault> {
        let guest = &mut **lease;
        let mut calls = HostCalls {
            scope: self.scope,
            journal: &self.extension.journal,
            task,
            timers: &mut guest.timers,
            scratch: &mut guest.scratch,
            wakes: &mut guest.wakes,
            fault: None,
            forced_exit: false,
        };
        loop {
            match guest.store.run(&mut guest.call, &mut calls)? {
                Outcome::Returned => return Ok(Progress::Done(guest.call.results().unwrap_or(0))),
                Outcome::Interrupted => self.between_slices()?,
                Outcome::Waiting { timeout_ns } => {
                    return Ok(Progress::Waiting(Wait::Atomic(timeout_ns)));
                }
                Outcome::Yielded => {
                    guest.call.answer(())?;
                    return Ok(Progress::Waiting(Wait::Sleep(calls.wakes.count)));
                }
                Outcome::Exited(status) => {
                    // State outlives an exit that the guest chose, as it then has no frames to leak.
                    let keeps_state = self.extension.hooks.has(Hooks::STATE) && !calls.forced_exit;
                    guest.store.revive(guest.instance);
                    if !guest.unwind() && !keeps_state {
                        guest.spoil();
                        guest.wakes.wake();
                    }
                    return Ok(Progress::Done(status));
                }
                Outcome::Trapped(trap) => return Err(calls.fault.unwrap_or(trap.into())),
                Outcome::OutOfFuel => return Err(Fault::Fuel),
                Outcome::Killed => return Err(Fault::Stopped),
            }
        }
    }

    #[cold]
    pub fn between_slices(&mut self) -> Result<(), Fault> {
        if !relax() {
            return Err(Fault::Signal);
        }
        self.check_state()?;
        self.deadline.left(self.scope.host).map(drop)
    }

    /// Has the instance reset before its next call. Calls that wait in it start again.
    #[cold]
    pub fn spoil(&self, lease: &mut Lease<'a>) {
        lease.spoil();
        self.publish(lease);
        self.extension.waiters.notified.fire(self.scope.host);
    }

    /// Passes on what a call did to timers and waiters.
    pub fn publish(&self, lease: &mut Lease<'a>) {
        let Scope { host, alarm, .. } = self.scope;
        if core::mem::take(&mut lease.timers.changed) {
            alarm.set(host, self.extension.seat, lease.timers.next());
        }
        if lease.store.take_notified() | core::mem::take(&mut lease.wakes.is_news) {
            self.extension.waiters.notified.fire(host);
        }
    }
}

/// A hook's status as a result.
#[inline]
pub(super) fn success(status: i32) -> Result<(), Fault> {
    match status {
        0 => Ok(()),
        _ => Err(Fault::Refused(status)),
    }
}
