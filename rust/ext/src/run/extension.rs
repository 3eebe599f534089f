//! One extension of one mount, and its hooks.

use super::generated::Harvest;
use super::host_calls::Task;
use super::journal::Journal;
use super::pool::{Pool, Slot};
use super::timers::NEVER;
use super::visit::{Progress, Visit, success};
use super::waits::Waiters;
use super::{Fault, Scope, copy};
use crate::load::Verified;
use crate::load::abi::Entry;
use crate::{Budget, Error, Files, Hooks, Host, Inodes, Request, State, Status, errno, limits};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

pub(super) struct Extension {
    /// Its place among the mount's extensions.
    pub index: usize,
    pub hooks: Hooks,
    pub budget: Budget,
    pub pool: Pool,
    pub waiters: Waiters,
    pub journal: Journal,
    /// A [`State`]; it only ever rises.
    state: AtomicU32,
    /// Whether `on_unmount` is owed.
    mounted: AtomicBool,
    traps: AtomicU64,
}

impl Extension {
    /// Makes and starts every instance now, so that the mounter pays for them.
    #[inline(never)]
    pub fn start(verified: &Verified, index: usize, scope: Scope<'_>) -> Result<Self, Error> {
        let pool = Pool::new(verified, scope.host.cpus());
        let extension = Self {
            index,
            hooks: verified.hooks,
            budget: verified.budget,
            pool: pool.map_err(|fault| Error::Failed("instantiation", fault))?,
            waiters: Waiters::new()?,
            journal: Journal::new(verified.name)?,
            state: AtomicU32::new(State::Running as u32),
            mounted: AtomicBool::new(false),
            traps: AtomicU64::new(0),
        };
        let mut visit = Visit::new(&extension, scope);
        for slot in 0..extension.pool.slots.len() {
            visit
                .enter(slot)
                .map_err(|fault| Error::Failed("init", fault))?;
        }
        Ok(extension)
    }

    #[inline]
    pub fn state(&self) -> State {
        match self.state.load(SeqCst) {
            0 => State::Running,
            1 => State::Unmounted,
            _ => State::Killed,
        }
    }

    pub fn status(&self) -> Status {
        let sum =
            |count: fn(&Slot) -> u64| self.pool.slots.iter().map(count).fold(0, u64::wrapping_add);
        Status {
            name: self.journal.name.0,
            state: self.state(),
            calls: sum(|slot| slot.calls.get()),
            traps: self.traps.load(Relaxed),
            fuel: sum(|slot| slot.fuel.get()),
        }
    }

    /// Ends running, queued and waiting calls, and refuses new ones.
    pub fn stop(&self, host: &dyn Host, state: State) {
        self.state.fetch_max(state as u32, SeqCst);
        self.pool.freed.fire(host);
        self.waiters.notified.fire(host);
    }

    /// Counts and logs a fault that the guest is to blame for.
    #[cold]
    fn report(&self, host: &dyn Host, entry: Entry, fault: Fault) {
        if fault.is_trap() {
            self.traps.fetch_add(1, Relaxed);
            self.journal
                .log(host, format_args!("{}: {fault}", entry.name()));
        }
    }

    #[inline]
    pub fn authorize(
        &self,
        scope: Scope<'_>,
        cpu: usize,
        request: &dyn Request,
        inodes: &dyn Inodes,
    ) -> Result<(), i32> {
        let mut visit = Visit::new(self, scope);
        let mut ask = || {
            let mut lease = visit.enter(cpu)?;
            lease.begin(Entry::Authorize, ())?;
            lease.slot().calls.add(1);
            loop {
                match visit.run(&mut lease, &mut Task::Authorize(request, inodes))? {
                    Progress::Done(status) => return success(status),
                    Progress::Waiting(timeout_ns) => lease = visit.wait(lease, timeout_ns)?,
                }
            }
        };
        ask().map_err(|fault| {
            self.report(scope.host, Entry::Authorize, fault);
            fault.errno(errno::EACCES)
        })
    }

    pub fn decode(&self, scope: Scope<'_>, stored: &[u8], plain: &mut [u8]) -> Result<(), i32> {
        let mut visit = Visit::new(self, scope);
        let mut decode = || {
            let size = |len: usize| u32::try_from(len).map_err(|_| Fault::OutOfMemory);
            let (stored_len, plain_len) = (size(stored.len())?, size(plain.len())?);
            let both = size(stored.len().saturating_add(plain.len()))?;
            // Always from the first slot, so that only as many grow as are used at once.
            let mut lease = visit.enter(0)?;
            // Whatever happens, the next chunk meets a fresh instance.
            lease.spoil();
            let memory = lease.memory;
            let plain_at = visit.call(&mut lease, Entry::Reserve, both, &mut Task::Other)?;
            let plain_at = plain_at.cast_unsigned();
            let stored_at = plain_at.saturating_add(plain_len);
            let no_room = Fault::Misuse("reserve gave no room (see ext_memory)");
            let written = lease.store.view(memory).write(stored_at, stored);
            written.map_err(|_| no_room)?;
            let args = (stored_at, stored_len, plain_at, plain_len);
            let len = visit.call(&mut lease, Entry::Decode, args, &mut Task::Other)?;
            if len.cast_unsigned() != plain_len {
                return Err(Fault::Misuse("it failed, or gave the wrong length"));
            }
            copy(lease.store.view(memory).get(plain_at, plain_len)?, plain);
            Ok(())
        };
        decode().map_err(|fault| {
            self.report(scope.host, Entry::Decode, fault);
            fault.errno(errno::EIO)
        })
    }

    /// Calls a function that can refuse the mount.
    fn call_while_mounting(
        &self,
        scope: Scope<'_>,
        entry: Entry,
        mut task: Task<'_>,
    ) -> Result<(), Error> {
        let mut visit = Visit::new(self, scope);
        let status = visit
            .enter(0)
            .and_then(|mut lease| visit.call(&mut lease, entry, (), &mut task));
        status
            .and_then(success)
            .map_err(|fault| Error::Failed(entry.name(), fault))
    }

    pub fn generate(
        &self,
        scope: Scope<'_>,
        files: &mut dyn Files,
        harvest: &mut Harvest,
    ) -> Result<(), Error> {
        harvest.open = false;
        self.call_while_mounting(scope, Entry::Generate, Task::Generate(files, harvest))
    }

    pub fn mount(&self, scope: Scope<'_>) -> Result<(), Error> {
        self.call_while_mounting(scope, Entry::OnMount, Task::Other)?;
        self.mounted.store(self.hooks.has(Hooks::STATE), SeqCst);
        Ok(())
    }

    /// Runs `on_unmount`, once, after the extension was stopped as unmounted.
    pub fn unmount(&self, scope: Scope<'_>) {
        if !self.mounted.swap(false, SeqCst) {
            return;
        }
        let mut visit = Visit::new(self, scope);
        visit.during = State::Unmounted;
        let result = visit
            .enter(0)
            .and_then(|mut lease| visit.call(&mut lease, Entry::OnUnmount, (), &mut Task::Other));
        if let Err(fault) = result {
            self.report(scope.host, Entry::OnUnmount, fault);
        }
    }

    /// Runs the timers that are due. One deadline covers them all.
    pub fn run_timers(&self, scope: Scope<'_>) {
        let host = scope.host;
        let mut visit = Visit::new(self, scope);
        let result = visit.enter(0).and_then(|mut lease| {
            let (now, fuel) = (host.now_ns(), lease.slot().fuel.get());
            let result =
                (0..limits::TIMERS as u32).try_for_each(|id| match lease.timers.expire(id, now) {
                    true => visit
                        .call(&mut lease, Entry::OnTimer, id, &mut Task::Other)
                        .map(drop),
                    false => Ok(()),
                });
            let spent = lease.slot().fuel.get().wrapping_sub(fuel);
            lease.timers.rest(host.now_ns(), spent);
            visit.publish(&mut lease);
            result
        });
        match result {
            Ok(()) => {}
            Err(Fault::Stopped) => scope.alarm.set(host, self.index, NEVER),
            Err(fault) => self.report(host, Entry::OnTimer, fault),
        }
    }
}
