//! Atomic accesses, and waiting for other calls.
//!
//! Only one call runs in a store at a time, so plain accesses are atomic. The engine never sleeps:
//! a wait suspends its call, and the embedder decides when to run it again.

use super::access::{load, store};
use super::call::{Progress, Step};
use super::waiters::Waiter;
use super::{Call, Outcome, Store, at_mut};
use crate::Trap;
use crate::ir::Reg;
use crate::ops::{Atomic, Load, Size};

// The results of a wait.
const NOTIFIED: u64 = 0;
const NOT_EQUAL: u64 = 1;
const TIMED_OUT: u64 = 2;

impl Store {
    /// Whether any waiting call may be able to go on or end, since this was last asked. Ask after
    /// each run, and then wake those who hold waiting calls.
    pub fn take_notified(&mut self) -> bool {
        core::mem::take(&mut self.waiters.changed)
    }

    /// Whether running `call` would just give [`Outcome::Waiting`] again.
    pub fn is_waiting(&self, call: &Call) -> bool {
        let waits = matches!(call.step, Step::Wait { .. });
        waits && self.waiters.contains(call.ticket) && !self.is_doomed(call)
    }

    /// Ends the wait of `call` as timed out, unless it has been notified. Then run it again.
    pub fn time_out(&mut self, call: &mut Call) {
        if let Step::Wait { result, .. } = call.step
            && self.waiters.forget(call.ticket)
        {
            call.stack.set(result, TIMED_OUT);
            call.step = Step::Interpret;
        }
    }

    pub(super) fn poll_wait(&self, call: &mut Call, result: Reg, timeout_ns: i64) -> Progress {
        if self.waiters.contains(call.ticket) {
            let timeout_ns = timeout_ns.try_into().ok();
            return Err(Outcome::Waiting { timeout_ns });
        }
        call.stack.set(result, NOTIFIED);
        call.step = Step::Interpret;
        Ok(())
    }

    pub(super) fn atomic(
        &mut self,
        call: &mut Call,
        (op, size, offset): (Atomic, Size, u32),
        result: Reg,
        [address, operand, third]: [u64; 3],
    ) -> Result<(), Trap> {
        let memory = self.memory_index(call.stack.instance.ok_or(Trap::WrongStore)?)?;
        let data = at_mut(&mut self.memories, memory)?;
        let address = u64::from(address as u32).wrapping_add(offset.into());
        if !address.is_multiple_of(size.bytes().into()) {
            return Err(Trap::UnalignedAtomic);
        }
        let (kind, mask) = match size {
            Size::B8 => (Load::U8, u8::MAX.into()),
            Size::B16 => (Load::U16, u16::MAX.into()),
            Size::B32 => (Load::U32, u32::MAX.into()),
            Size::B64 => (Load::U64, u64::MAX),
        };
        let old = load(&data.bytes, kind, address).ok_or(Trap::MemoryOutOfBounds)?;
        let (new, value) = match op {
            Atomic::Load => (old, old),
            Atomic::Store | Atomic::Exchange => (operand, old),
            Atomic::Add => (old.wrapping_add(operand), old),
            Atomic::Sub => (old.wrapping_sub(operand), old),
            Atomic::And => (old & operand, old),
            Atomic::Or => (old | operand, old),
            Atomic::Xor => (old ^ operand, old),
            Atomic::CompareExchange if old == operand & mask => (third, old),
            Atomic::CompareExchange => (old, old),
            Atomic::Notify => {
                let here = |it: &Waiter| (it.memory, it.address) == (memory, address);
                let woken = self.waiters.remove(operand as usize, here);
                self.waiters.changed |= woken > 0;
                (old, woken as u64)
            }
            Atomic::Wait if !data.ty.shared => return Err(Trap::UnsharedWait),
            Atomic::Wait if old != operand => (old, NOT_EQUAL),
            Atomic::Wait if third == 0 => (old, TIMED_OUT),
            Atomic::Wait => {
                self.waiters.tickets = self.waiters.tickets.wrapping_add(1);
                call.ticket = self.waiters.tickets;
                self.waiters.queue.push(Waiter {
                    ticket: call.ticket,
                    owner: call.owner.map(|owner| owner.instance),
                    memory,
                    address,
                })?;
                let timeout_ns = third as i64;
                call.step = Step::Wait { result, timeout_ns };
                return Ok(());
            }
        };
        call.stack.set(result, value);
        store(&mut data.bytes, size, address, new).ok_or(Trap::MemoryOutOfBounds)
    }
}
