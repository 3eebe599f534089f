//! The calls and returns that the hot loop leaves alone: those that change the instance, or need
//! more stack.

use super::call::{Progress, Step};
use super::instance::Callee;
use super::stack::{self, Crossing, Place};
use super::{Call, Outcome, Store, at};
use crate::ir::CallSite;
use crate::{Func, Trap};

impl Store {
    pub(super) fn check_type(
        &self,
        call: &mut Call,
        func: u32,
        site: CallSite,
        ty: u32,
    ) -> Result<(), Trap> {
        let expected = self.running(call)?.module.declared.ty(ty).ok();
        if self.func_type(Func(func)) != expected {
            return Err(Trap::IndirectCallMismatch);
        }
        call.step = Step::Enter { func, site };
        Ok(())
    }

    #[inline(always)]
    pub(super) fn enter(
        &self,
        call: &mut Call,
        callee: Callee,
        site: CallSite,
    ) -> Result<(), Trap> {
        let code = &at(&self.instances, callee.instance)?.module.code;
        let body = at(&code.bodies, callee.body)?;
        let stack = &mut call.stack;
        let base = stack.place.base.checked_add(site.args.into());
        let base = base.filter(|&base| base <= self.limits.stack_slots);
        let base = base.ok_or(Trap::StackExhausted)?;
        let end = (base as usize).saturating_add(code.window());
        stack::grow(&mut stack.slots, end)?;
        let left = stack.instance.filter(|&it| it != callee.instance);
        stack.crossings.reserve(left.is_some().into())?;
        if !site.tail {
            stack.push(self.limits.call_depth)?;
        }
        // After a tail call out of a function that had crossed, the old record still holds.
        if let Some(instance) = left.filter(|_| stack.floor() != stack.depth) {
            let depth = stack.depth;
            stack.crossings.push(Crossing { depth, instance })?;
        }
        stack.instance = Some(callee.instance);
        let pc = body.entry;
        (stack.place, stack.jumped) = (Place { pc, base }, true);
        body.clear_locals(stack.registers_mut(0));
        call.used = call.used.saturating_add(body.fuel());
        call.step = Step::Interpret;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn leave(&self, call: &mut Call) -> Progress {
        if call.stack.pop() {
            call.step = Step::Interpret;
            return Ok(());
        }
        let ty = call.func.and_then(|func| self.func_type(func));
        call.expect(ty.unwrap_or_default().results)?;
        Err(Outcome::Returned)
    }
}
