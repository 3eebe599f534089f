//! One extension of one mount, and its hooks.

use super::generated::Harvest;
use super::host_calls::Task;
use super::pool::Slot;
use super::runtime::Runtime;
use super::scope::{Scope, copy};
use super::timers::{NEVER, Seat};
use super::verdicts::{Memo, Question, Verdicts};
use super::visit::{Progress, Visit, success};
use crate::load::Verified;
use crate::load::abi::{self, Entry, HostCall};
use crate::{Error, Fault, Files, Hooks, Host, Inodes, Operation, Request, State, Status};
use crate::{errno, limits};
use core::ops::Deref;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

pub(super) struct Extension {
    runtime: Runtime,
    pub checks_mount: bool,
    pub reads_arguments: bool,
    pub can_wait: bool,
    /// The operations that it is asked about. They are settled before it is first asked.
    operations: AtomicU32,
    /// Only if it imports `remember`.
    verdicts: Option<Verdicts>,
    /// Whether `on_unmount` is owed.
    mounted: AtomicBool,
    traps: AtomicU64,
}

impl Deref for Extension {
    type Target = Runtime;

    #[inline]
    fn deref(&self) -> &Runtime {
        &self.runtime
    }
}

impl Extension {
    /// Makes and starts every instance now, so that the mounter pays for them.
    #[inline(never)]
    pub fn start(verified: &Verified, seat: Seat, scope: Scope<'_>) -> Result<Self, Error> {
        let module = &verified.module;
        let extension = Self {
            runtime: Runtime::new(verified, seat, scope.host)?,
            checks_mount: module.export(Entry::CheckMount.name()).is_some(),
            reads_arguments: abi::imports(module, HostCall::Arg),
            can_wait: verified.hooks.has(Hooks::STATE) && abi::can_wait(module),
            operations: AtomicU32::new(Operation::Open.bit()),
            verdicts: (abi::imports(module, HostCall::Remember).then(Verdicts::new)).transpose()?,
            mounted: AtomicBool::new(false),
            traps: AtomicU64::new(0),
        };
        for slot in 0..extension.pool.slots.len() {
            let visit = || Visit::new(&extension, scope);
            let Some(mut lease) = extension.pool.try_lease(slot, scope.host) else {
                continue;
            };
            let started = visit().run_start(&mut lease);
            started.map_err(|fault| Error::Failed("the start function", fault))?;
            let initialised = visit().run_init(&mut lease);
            initialised.map_err(|fault| Error::Failed("init", fault))?;
        }
        Ok(extension)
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

    #[inline]
    pub fn operations(&self) -> u32 {
        self.operations.load(Relaxed)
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
        if self.operations() & request.operation().bit() == 0 {
            return Ok(());
        }
        let place = self.verdicts.as_ref().map(|it| (it, Question::of(request)));
        let known = place.and_then(|(verdicts, question)| verdicts.get(&question));
        match known.filter(|_| self.state() == State::Running) {
            Some(0) => return Ok(()),
            Some(status) => return Err(errno::from_guest(status)),
            None => {}
        }
        let mut visit = Visit::new(self, scope);
        let mut ask = || {
            let mut lease = visit.enter(cpu)?;
            lease.begin(Entry::Authorize, ())?;
            lease.slot().calls.add(1);
            let mut memo = Memo::default();
            loop {
                memo.is_wanted = false;
                match visit.run(&mut lease, &mut Task::Authorize(request, inodes, &mut memo))? {
                    Progress::Done(status) => {
                        let is_kept = memo.is_wanted && !memo.is_particular;
                        if let Some((verdicts, question)) = place.filter(|_| is_kept) {
                            verdicts.put(&question, status);
                        }
                        return success(status);
                    }
                    Progress::Waiting(wait) => lease = visit.wait(lease, wait)?,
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

    pub fn check_mount(
        &self,
        scope: Scope<'_>,
        files: &dyn Files,
        read: &mut [bool],
    ) -> Result<(), Error> {
        let mut operations = self.operations();
        let task = Task::CheckMount(files, read, &mut operations);
        self.call_while_mounting(scope, Entry::CheckMount, task)?;
        self.operations.store(operations, Relaxed);
        Ok(())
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

    /// Ends it while its mount goes on.
    pub fn retire(&self, scope: Scope<'_>) {
        self.stop(scope.host, State::Unmounted);
        self.unmount(scope);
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
            Err(Fault::Stopped) => scope.alarm.set(host, self.seat, NEVER),
            Err(fault) => self.report(host, Entry::OnTimer, fault),
        }
    }
}
