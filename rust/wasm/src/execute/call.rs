//! A call in flight, as a value that the embedder holds.

use super::Switch;
use super::stack::Stack;
use crate::ir::{CallSite, Reg};
use crate::ops::System;
use crate::value::{Outgoing, have_types, read_values};
use crate::{Error, Func, Trap, ValType, Value, Values};
use core::fmt;
use puzzlefs_base::Vec;

/// Why [`Store::run`](crate::Store::run) returned.
///
/// After the first four the call is over. After the others it is suspended: run it again, or
/// [`cancel`](crate::Store::cancel) it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// The function returned: see [`Call::results`].
    Returned,
    /// The guest trapped, and its instance is faulted: see [`backtrace`](crate::Store::backtrace).
    Trapped(Trap),
    /// A host function ended the call with this code, and the instance is terminated.
    Exited(i32),
    /// Its [`Switch`] was fired, or its instance was reset, faulted or terminated meanwhile.
    Killed,
    /// Its slice of fuel ended, or its [`Switch`] interrupted it. It needs nothing to go on.
    Interrupted,
    /// It needs more fuel than [`Call::set_fuel`] allows.
    OutOfFuel,
    /// A host function has put off its results: give them with [`Call::answer`].
    Yielded,
    /// The guest waits to be notified. Running it before then gives this again, for no fuel.
    Waiting {
        /// When to call [`time_out`](crate::Store::time_out), counted from the start of the wait.
        timeout_ns: Option<u64>,
    },
}

/// What a call does next.
#[derive(Clone, Copy)]
pub enum Step {
    Interpret,
    /// Checks that `func` has the current module's type `ty`, and enters it.
    Check {
        func: u32,
        site: CallSite,
        ty: u32,
    },
    Enter {
        func: u32,
        site: CallSite,
    },
    Return,
    System {
        op: System,
        args: Reg,
    },
    /// Needs the results of a host function.
    Answer(CallSite),
    Wait {
        result: Reg,
        timeout_ns: i64,
    },
    /// Nothing: its results are ready.
    Returned,
    /// Nothing: it has not begun, or has ended with no results.
    Idle,
}

impl Step {
    /// What follows when the host function called at `site` has given its results.
    #[inline]
    pub fn after(site: CallSite) -> Self {
        if site.tail {
            Self::Return
        } else {
            Self::Interpret
        }
    }
}

/// The instance that a call began in, and its epoch at that time.
#[derive(Clone, Copy)]
pub struct Owner {
    pub instance: u32,
    pub epoch: u64,
}

/// One call of a guest's function, from [`begin`](crate::Store::begin) to its end.
///
/// It keeps its stacks for the next call, so that one allocates nothing. To give up a suspended
/// call, [`cancel`](crate::Store::cancel) it: if it is just dropped, its instance counts it as in
/// flight until a reset.
pub struct Call {
    pub(super) stack: Stack,
    pub(super) step: Step,
    pub(super) func: Option<Func>,
    pub(super) owner: Option<Owner>,
    /// The types of the results that it has, or needs for an answer.
    pub(super) types: Vec<ValType>,
    pub(super) fuel: u64,
    pub(super) slice: u64,
    pub(super) used: u64,
    /// Its number among the store's waiters.
    pub(super) ticket: u64,
    switch: Option<Switch>,
    /// Whether `switch` was handed out for this call. If not, the call does no atomic operation.
    armed: bool,
}

impl Call {
    /// A call that has not begun, with unlimited fuel.
    pub const fn new() -> Self {
        Self {
            stack: Stack::new(),
            step: Step::Idle,
            func: None,
            owner: None,
            types: Vec::new(),
            fuel: u64::MAX,
            slice: u64::MAX,
            used: 0,
            ticket: 0,
            switch: None,
            armed: false,
        }
    }

    /// Sets the fuel that this call, and each later one, may use in all. A call returns only if it
    /// needs no more; one that needs more stops at its next branch or call.
    #[inline]
    pub fn set_fuel(&mut self, total: u64) {
        self.fuel = total;
    }

    /// Makes each run stop as [`Outcome::Interrupted`] once it has used more than `fuel`.
    #[inline]
    pub fn set_slice(&mut self, fuel: u64) {
        self.slice = fuel;
    }

    /// The fuel used since the call began. While it is interrupted or out of fuel, up to 1024 units
    /// are not yet counted.
    #[inline]
    pub fn fuel_used(&self) -> u64 {
        self.used
    }

    /// The results, after [`Outcome::Returned`].
    #[inline]
    pub fn results<R: Values>(&self) -> Result<R, Error> {
        match self.step {
            Step::Returned if have_types::<R>(&self.types) => {
                Ok(R::read(&mut self.stack.slots.iter()))
            }
            Step::Returned => Err(Error::TypeMismatch),
            _ => Err(Error::Misuse("the call has not returned")),
        }
    }

    /// The results, whatever their types. There are none unless the call has returned.
    pub fn result_values(&self) -> impl Iterator<Item = Value> {
        let returned = matches!(self.step, Step::Returned);
        read_values(if returned { &self.types } else { &[] }, &self.stack.slots)
    }

    /// Gives the results of the host function that yielded.
    pub fn answer(&mut self, results: impl Values) -> Result<(), Error> {
        let Step::Answer(site) = self.step else {
            return Err(Error::Misuse("the call has not yielded"));
        };
        let sent = results.send(&self.types, self.stack.registers_mut(site.args));
        sent.ok_or(Error::TypeMismatch)?;
        self.step = Step::after(site);
        Ok(())
    }

    /// A switch for the call that is in flight.
    pub fn switch(&mut self) -> Result<Switch, Error> {
        if !self.in_flight() {
            return Err(NOT_IN_FLIGHT);
        }
        let switch = self.switch.take().map_or_else(Switch::new, Ok)?;
        self.armed = true;
        Ok(self.switch.insert(switch).clone())
    }

    #[inline]
    pub(super) fn in_flight(&self) -> bool {
        !matches!(self.step, Step::Idle | Step::Returned)
    }

    #[inline]
    pub(super) fn armed(&self) -> Option<&Switch> {
        self.switch.as_ref().filter(|_| self.armed)
    }

    /// Detaches the switches, and says whether one has killed the call.
    #[inline]
    pub(super) fn disarm(&mut self) -> bool {
        core::mem::take(&mut self.armed) && self.switch.as_mut().is_some_and(Switch::finish)
    }

    #[inline]
    pub(super) fn fuel_left(&self) -> u64 {
        self.fuel.saturating_sub(self.used)
    }

    /// Uses `fuel` if that much is left.
    #[inline]
    pub(super) fn pay(&mut self, fuel: u64) -> bool {
        let affordable = fuel <= self.fuel_left();
        if affordable {
            self.used = self.used.saturating_add(fuel);
        }
        affordable
    }

    /// Notes the types of the values that come next. `begin` has made room for them.
    #[inline]
    pub(super) fn expect(&mut self, types: &[ValType]) -> Result<(), Trap> {
        self.types.clear();
        Ok(types.iter().try_for_each(|&ty| self.types.push(ty))?)
    }
}

pub const NOT_IN_FLIGHT: Error = Error::Misuse("the call is not in flight");

impl Default for Call {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.disarm();
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Returned => f.write_str("returned"),
            Self::Trapped(trap) => write!(f, "trap: {trap}"),
            Self::Exited(code) => write!(f, "exited with code {code}"),
            Self::Killed => f.write_str("killed"),
            Self::Interrupted => f.write_str("interrupted"),
            Self::OutOfFuel => f.write_str("out of fuel"),
            Self::Yielded => f.write_str("yielded"),
            Self::Waiting { .. } => f.write_str("waiting"),
        }
    }
}

/// A step either lets the call go on, or stops it.
pub type Progress = Result<(), Outcome>;
