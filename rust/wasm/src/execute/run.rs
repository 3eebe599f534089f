//! The life of a call: its beginning, its steps and its end.
//!
//! A policy is called on every `open`, so the steps that every call takes are always inlined.

use super::call::{NOT_IN_FLIGHT, Owner, Progress, Step};
use super::instance::FuncData;
use super::interpret::Machine;
use super::{Call, Host, Outcome, Store, Switch, at, at_mut, stack};
use crate::ir::{CallSite, NARROW, WIDE};
use crate::limits::{ARITY, QUANTUM};
use crate::value::Outgoing;
use crate::{Error, Func, Instance, State, Trap, Value, Values};

impl From<Trap> for Outcome {
    #[inline]
    fn from(trap: Trap) -> Self {
        Self::Trapped(trap)
    }
}

impl Store {
    /// Makes `call` a call of `func`, for [`run`](Self::run) to run. What `call` had in flight is
    /// cancelled.
    ///
    /// # Errors
    ///
    /// Fails if the arguments do not match, or the function's instance takes no calls.
    #[inline(always)]
    pub fn begin(&mut self, call: &mut Call, func: Func, args: impl Values) -> Result<(), Error> {
        self.begin_with(call, func, args)
    }

    /// Like [`begin`](Self::begin), for arguments of any type.
    pub fn begin_dynamic(
        &mut self,
        call: &mut Call,
        func: Func,
        args: &[Value],
    ) -> Result<(), Error> {
        self.begin_with(call, func, args)
    }

    /// Begins the start function of `instance`, which takes no other call before. If it has none,
    /// the call returns at once.
    pub fn begin_start(&mut self, call: &mut Call, instance: Instance) -> Result<(), Error> {
        self.prepare(call)?;
        let data = at_mut(&mut self.instances, instance.0)?;
        let Some(start) = data.module.declared.start else {
            return self.launch(call, None, Some(instance.0));
        };
        if data.state != State::Unstarted {
            return Err(Error::Misuse("the start function has already run"));
        }
        let func = Func(*at(&data.funcs, start)?);
        data.state = State::Ready;
        self.launch(call, Some(func), Some(instance.0))
    }

    #[inline(always)]
    fn begin_with(
        &mut self,
        call: &mut Call,
        func: Func,
        args: impl Outgoing,
    ) -> Result<(), Error> {
        self.prepare(call)?;
        let params = self.func_type(func).ok_or(Trap::WrongStore)?.params;
        let sent = args.send(params, &mut call.stack.slots);
        sent.ok_or(Error::TypeMismatch)?;
        let instance = match *at(&self.funcs, func.0)? {
            FuncData::Guest(callee) => Some(callee.instance),
            FuncData::Host(_) => None,
        };
        self.launch(call, Some(func), instance)
    }

    #[inline(always)]
    fn prepare(&mut self, call: &mut Call) -> Result<(), Error> {
        self.cancel(call);
        call.step = Step::Idle;
        call.used = 0;
        call.stack.clear();
        call.types.clear();
        call.types.reserve(ARITY as usize)?;
        stack::grow(&mut call.stack.slots, NARROW).map_err(|_| Error::OutOfMemory)
    }

    #[inline(always)]
    fn launch(
        &mut self,
        call: &mut Call,
        func: Option<Func>,
        instance: Option<u32>,
    ) -> Result<(), Error> {
        call.owner = None;
        if let Some(instance) = instance {
            let data = at_mut(&mut self.instances, instance)?;
            if data.state != State::Ready {
                return Err(Error::NotReady(data.state));
            }
            data.in_flight = data.in_flight.saturating_add(1);
            let epoch = data.epoch;
            call.owner = Some(Owner { instance, epoch });
        }
        // The first function takes the place of an empty frame.
        let site = CallSite {
            fuel: 0,
            args: 0,
            tail: true,
        };
        call.func = func;
        call.step = func.map_or(Step::Return, |Func(func)| Step::Enter { func, site });
        Ok(())
    }

    /// Runs `call` until it ends or is suspended. `host` answers the guest's calls of host functions.
    ///
    /// # Errors
    ///
    /// Fails, and changes nothing, if the call is not in flight.
    #[inline]
    pub fn run(&mut self, call: &mut Call, host: &mut dyn Host) -> Result<Outcome, Error> {
        self.run_under(call, host, None).ok_or(NOT_IN_FLIGHT)
    }

    /// `outer` is the switch of the call whose host function runs this one.
    pub(super) fn run_under(
        &mut self,
        call: &mut Call,
        host: &mut dyn Host,
        outer: Option<&Switch>,
    ) -> Option<Outcome> {
        if !call.in_flight() {
            return None;
        }
        let slice_end = call.used.saturating_add(call.slice);
        let outcome = loop {
            let checked = self.checkpoint(call, outer, slice_end);
            if let Err(outcome) = checked.and_then(|()| self.step(call, host, outer, slice_end)) {
                break outcome;
            }
        };
        Some(match outcome {
            Outcome::Returned | Outcome::Trapped(_) | Outcome::Exited(_) | Outcome::Killed => {
                self.finish(call, outcome)
            }
            _ => outcome,
        })
    }

    /// Gives up `call`, if it is in flight. Its instance is then terminated.
    #[inline]
    pub fn cancel(&mut self, call: &mut Call) {
        if call.in_flight() {
            self.kill(call);
        }
    }

    #[cold]
    fn kill(&mut self, call: &mut Call) {
        let _ = self.finish(call, Outcome::Killed);
    }

    #[inline]
    pub(super) fn is_doomed(&self, call: &Call) -> bool {
        let orphaned = call.owner.is_some_and(|owner| {
            !at(&self.instances, owner.instance)
                .is_ok_and(|data| data.epoch == owner.epoch && data.state == State::Ready)
        });
        orphaned || call.armed().is_some_and(Switch::is_killed)
    }

    #[inline]
    fn checkpoint(&self, call: &Call, outer: Option<&Switch>, slice_end: u64) -> Progress {
        if self.is_doomed(call) || outer.is_some_and(Switch::is_killed) {
            Err(Outcome::Killed)
        } else if self.host_depth > self.limits.host_depth {
            Err(Trap::StackExhausted.into())
        } else if call.used > call.fuel {
            Err(Outcome::OutOfFuel)
        } else if call.armed().is_some_and(Switch::take_interrupt) || call.used > slice_end {
            Err(Outcome::Interrupted)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn step(
        &mut self,
        call: &mut Call,
        host: &mut dyn Host,
        outer: Option<&Switch>,
        slice_end: u64,
    ) -> Progress {
        match call.step {
            Step::Interpret => Ok(self.interpret(call, slice_end)?),
            Step::Check { func, site, ty } => Ok(self.check_type(call, func, site, ty)?),
            Step::Enter { func, site } => match *at(&self.funcs, func)? {
                FuncData::Guest(callee) => Ok(self.enter(call, callee, site)?),
                FuncData::Host(index) => self.call_host(call, host, outer, index, site),
            },
            Step::Return => self.leave(call),
            Step::System { op, args } => self.system(call, op, args),
            Step::Answer(_) => Err(Outcome::Yielded),
            Step::Wait { result, timeout_ns } => self.poll_wait(call, result, timeout_ns),
            Step::Returned | Step::Idle => Err(Outcome::Killed),
        }
    }

    #[inline(never)]
    fn interpret(&mut self, call: &mut Call, slice_end: u64) -> Result<(), Trap> {
        let granted = call
            .fuel
            .min(slice_end)
            .saturating_sub(call.used)
            .min(QUANTUM) as i64;
        let stack = &mut call.stack;
        let instance_index = stack.instance.ok_or(Trap::WrongStore)?;
        let instance = at(&self.instances, instance_index)?;
        let code = &instance.module.code;
        let memory = match instance.memory {
            Some(memory) => &mut *at_mut(&mut self.memories, memory)?.bytes,
            None => &mut [],
        };
        let max_slots = (self.limits.stack_slots as usize).saturating_add(code.window());
        let mut machine = Machine {
            code,
            instance,
            instance_index,
            funcs: &self.funcs,
            tables: &self.tables,
            globals: &mut self.globals,
            depth: stack.depth,
            floor: stack.floor(),
            callers: at_most(&mut stack.callers, self.limits.call_depth as usize),
            place: stack.place,
            fuel: granted,
        };
        let slots = at_most(&mut stack.slots, max_slots);
        let next = if code.wide {
            machine.run::<WIDE>(slots, memory)
        } else {
            machine.run::<NARROW>(slots, memory)
        };
        let mut spent = granted.wrapping_sub(machine.fuel);
        (stack.place, stack.depth) = (machine.place, machine.depth);
        stack.jumped = matches!(next, Ok(Step::Interpret));
        if next.is_err() {
            let origin = at(&code.origins, stack.place.pc.wrapping_sub(1))?;
            spent = spent.wrapping_add(origin.position.into());
        }
        call.used = call.used.saturating_add_signed(spent);
        call.step = next?;
        Ok(())
    }

    /// Ends `call`. A kill that came in time overrides any outcome but a trap.
    #[inline(always)]
    fn finish(&mut self, call: &mut Call, mut outcome: Outcome) -> Outcome {
        if call.disarm() && !matches!(outcome, Outcome::Trapped(_)) {
            outcome = Outcome::Killed;
        }
        if let Step::Wait { .. } = call.step {
            self.waiters.forget(call.ticket);
        }
        let (step, state) = match outcome {
            Outcome::Returned => (Step::Returned, State::Ready),
            Outcome::Trapped(_) => (Step::Idle, State::Faulted),
            _ => (Step::Idle, State::Terminated),
        };
        call.step = step;
        if let Some(owner) = call.owner.take()
            && let Ok(data) = at_mut(&mut self.instances, owner.instance)
            && data.epoch == owner.epoch
        {
            data.in_flight = data.in_flight.saturating_sub(1);
            if data.state == State::Ready && state != State::Ready {
                data.state = state;
                self.waiters.rouse();
            }
        }
        outcome
    }
}

#[inline]
fn at_most<T>(all: &mut [T], max: usize) -> &mut [T] {
    let len = all.len().min(max);
    all.get_mut(..len).unwrap_or_default()
}
