//! Functions that the embedder provides.

use super::call::{NOT_IN_FLIGHT, Progress, Step};
use super::instance::{FuncData, HostFunc};
use super::{Call, Outcome, Store, Switch, View, at};
use crate::ir::{CallSite, Reg};
use crate::limits::ARITY;
use crate::value::{Outgoing, read_values};
use crate::{Error, Func, FuncType, Instance, Memory, Trap, Value, Values};
use puzzlefs_base::Vec;

/// Answers a guest's calls of the functions from [`Store::host_func`]. `self` is their context.
pub trait Host {
    /// Runs the function that was made with `id`. If its type has results, it must end with
    /// [`Caller::ret`] or an error.
    fn call(&mut self, id: u32, caller: &mut Caller<'_>) -> Result<(), Stop>;
}

/// The host for guests that import no functions.
impl Host for () {
    fn call(&mut self, _: u32, _: &mut Caller<'_>) -> Result<(), Stop> {
        Err(Trap::HostMismatch.into())
    }
}

/// Why a host function gives no results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The guest is at fault.
    Trap(Trap),
    /// Ends the call as [`Outcome::Exited`]. The [`Host`] can keep more about the reason.
    Exit(i32),
    /// Suspends the call as [`Outcome::Yielded`].
    Yield,
    /// Suspends the call as [`Outcome::OutOfFuel`]. If it is resumed, the function is called anew.
    OutOfFuel,
}

impl From<Trap> for Stop {
    #[inline]
    fn from(trap: Trap) -> Self {
        Self::Trap(trap)
    }
}

/// A host function's view of the guest that called it.
pub struct Caller<'a> {
    store: &'a mut Store,
    call: &'a mut Call,
    outer: Option<&'a Switch>,
    /// An index in the store's host functions.
    func: u32,
    args: Reg,
    returned: bool,
}

impl Caller<'_> {
    /// The arguments. They are gone after [`ret`](Self::ret).
    #[inline]
    pub fn args<P: Values>(&self) -> Result<P, Trap> {
        if P::TYPES != &*at(&self.store.host_funcs, self.func)?.params || self.returned {
            return Err(Trap::HostMismatch);
        }
        Ok(P::read(&mut self.call.stack.registers(self.args).iter()))
    }

    /// The arguments, whatever their types.
    pub fn arg_values(&self) -> impl Iterator<Item = Value> {
        let func = at(&self.store.host_funcs, self.func).ok();
        let types = func.filter(|_| !self.returned).map(|func| &*func.params);
        read_values(
            types.unwrap_or_default(),
            self.call.stack.registers(self.args),
        )
    }

    /// Gives the results.
    #[inline]
    pub fn ret(&mut self, results: impl Values) -> Result<(), Stop> {
        self.ret_with(results)
    }

    /// Like [`ret`](Self::ret), for values of any type.
    pub fn ret_dynamic(&mut self, results: &[Value]) -> Result<(), Stop> {
        self.ret_with(results)
    }

    #[inline]
    fn ret_with(&mut self, results: impl Outgoing) -> Result<(), Stop> {
        let types = &at(&self.store.host_funcs, self.func)?.results;
        let sent = results.send(types, self.call.stack.registers_mut(self.args));
        sent.ok_or(Trap::HostMismatch)?;
        self.returned = true;
        Ok(())
    }

    /// The calling instance, unless the embedder has called this function itself.
    pub fn instance(&self) -> Option<Instance> {
        self.call.stack.instance.map(Instance)
    }

    /// The calling instance's memory, which is empty if it has none.
    #[inline]
    pub fn memory(&mut self) -> View<'_> {
        match self.store.running(self.call).map(|data| data.memory) {
            Ok(Some(memory)) => self.store.view(Memory(memory)),
            _ => View::default(),
        }
    }

    /// The store.
    pub fn store(&mut self) -> &mut Store {
        self.store
    }

    /// Makes the call pay for work that is about to be done.
    #[inline]
    pub fn charge(&mut self, fuel: u64) -> Result<(), Stop> {
        self.call.pay(fuel).then_some(()).ok_or(Stop::OutOfFuel)
    }

    /// Like [`Store::run`], for a call back into a guest. `inner` uses the fuel of the outer call,
    /// in slices of the same size, and is killed with it.
    pub fn run(&mut self, inner: &mut Call, host: &mut dyn Host) -> Result<Outcome, Error> {
        let (fuel, slice, before) = (inner.fuel, inner.slice, inner.used);
        inner.fuel = fuel.min(before.saturating_add(self.call.fuel_left()));
        inner.slice = slice.min(self.call.slice);
        let outcome = (self.store).run_under(inner, host, self.outer.or(self.call.armed()));
        (inner.fuel, inner.slice) = (fuel, slice);
        self.call.used = (self.call.used).saturating_add(inner.used.saturating_sub(before));
        outcome.ok_or(NOT_IN_FLIGHT)
    }
}

impl Store {
    /// Makes a function for modules to import, which is checked against their types then.
    /// [`Host::call`] gets `id` when it is called. [`FuncType::of`] gives `ty` from Rust types.
    pub fn host_func(&mut self, id: u32, ty: FuncType<'_>) -> Result<Func, Error> {
        if ty.params.len().max(ty.results.len()) > ARITY as usize {
            return Err(Error::Limit("parameters or results", ARITY));
        }
        let (func, index) = (self.funcs.len() as u32, self.host_funcs.len() as u32);
        self.funcs.reserve(1)?;
        self.host_funcs.push(HostFunc {
            id,
            params: Vec::from_slice(ty.params)?,
            results: Vec::from_slice(ty.results)?,
        })?;
        self.funcs.push(FuncData::Host(index))?;
        Ok(Func(func))
    }

    #[inline]
    pub(super) fn call_host(
        &mut self,
        call: &mut Call,
        host: &mut dyn Host,
        outer: Option<&Switch>,
        func: u32,
        site: CallSite,
    ) -> Progress {
        let HostFunc {
            id, ref results, ..
        } = *at(&self.host_funcs, func)?;
        let needs_results = !results.is_empty();
        let depth = self.host_depth;
        self.host_depth = depth.saturating_add(1);
        let mut caller = Caller {
            store: self,
            call,
            outer,
            func,
            args: site.args,
            returned: false,
        };
        let result = host.call(id, &mut caller);
        let returned = caller.returned;
        self.host_depth = depth;
        match result {
            Ok(()) if needs_results && !returned => Err(Trap::HostMismatch.into()),
            // Results have overwritten the arguments, so the function cannot be called anew.
            Err(Stop::OutOfFuel) if returned => Err(Trap::HostMismatch.into()),
            Ok(()) => {
                call.step = Step::after(site);
                Ok(())
            }
            Err(Stop::Yield) => {
                call.expect(&at(&self.host_funcs, func)?.results)?;
                call.step = Step::Answer(site);
                Err(Outcome::Yielded)
            }
            Err(Stop::Trap(trap)) => Err(trap.into()),
            Err(Stop::Exit(code)) => Err(Outcome::Exited(code)),
            Err(Stop::OutOfFuel) => Err(Outcome::OutOfFuel),
        }
    }
}
