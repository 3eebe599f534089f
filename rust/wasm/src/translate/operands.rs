//! Where the values on the Wasm stack are.

use super::{Result, Translator, UNBALANCED};
use crate::ValType;
use crate::ir::{Instr, NARROW, Reg, ZEROED_AT_ONCE};

/// The most operands that are not yet in their own registers. Setting a local searches them, so a
/// bound keeps translation linear.
const UNSETTLED: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    /// In the register for its height.
    Own,
    /// Still in this local.
    Local(Reg, ValType),
    /// Nowhere yet.
    Const(u64),
}

/// An operand that has left the stack, and the register that was its own.
#[derive(Clone, Copy)]
pub struct Popped {
    pub operand: Operand,
    pub own: Reg,
}

impl Popped {
    pub fn constant(self) -> Option<u64> {
        match self.operand {
            Operand::Const(slot) => Some(slot),
            _ => None,
        }
    }
}

impl Translator {
    /// The register for the operand at `height`.
    pub(super) fn own(&self, height: usize) -> Reg {
        self.zero.wrapping_add(1).wrapping_add(height as Reg)
    }

    pub(super) fn note_frame_size(&mut self) {
        let size = self.own(self.operands.len()).wrapping_add(ZEROED_AT_ONCE);
        self.code.wide |= usize::from(size) > NARROW;
    }

    /// The height below the top `count` operands.
    pub(super) fn below(&self, count: usize) -> usize {
        self.operands.len().saturating_sub(count)
    }

    pub(super) fn push(&mut self, operand: Operand) -> Result<()> {
        self.operands.push(operand)?;
        self.note_frame_size();
        self.settle_below(self.below(UNSETTLED))
    }

    /// Pushes values that something has left in their own registers.
    pub(super) fn push_own(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.push(Operand::Own))
    }

    /// Emits an instruction that computes the next operand into the given register.
    pub(super) fn produce(&mut self, instr: impl FnOnce(Reg) -> Instr) -> Result<()> {
        self.emit(instr(self.own(self.operands.len())))?;
        self.push(Operand::Own)
    }

    pub(super) fn truncate(&mut self, height: usize) {
        self.operands.truncate(height);
        self.settled = self.settled.min(height);
    }

    pub(super) fn peek(&self) -> Result<Popped> {
        let operand = *self.operands.last().ok_or(UNBALANCED)?;
        let own = self.own(self.below(1));
        Ok(Popped { operand, own })
    }

    pub(super) fn pop(&mut self) -> Result<Popped> {
        let top = self.peek()?;
        self.truncate(self.below(1));
        Ok(top)
    }

    pub(super) fn pop_register(&mut self) -> Result<Reg> {
        let top = self.pop()?;
        self.register(top)
    }

    /// A register that holds `value`. A constant is put in one first.
    pub(super) fn register(&mut self, value: Popped) -> Result<Reg> {
        let (register, imm) = self.split(value);
        if imm == 0 {
            return Ok(register);
        }
        self.copy(value.own, value).map(|()| value.own)
    }

    /// `value` as a register and an immediate, one of which is zero.
    pub(super) fn split(&self, value: Popped) -> (Reg, u64) {
        match value.operand {
            Operand::Own => (value.own, 0),
            Operand::Local(local, _) => (local, 0),
            Operand::Const(slot) => (self.zero, slot),
        }
    }

    fn copy(&mut self, to: Reg, value: Popped) -> Result<()> {
        let (from, imm) = self.split(value);
        match value.operand {
            _ if (from, imm) == (to, 0) => Ok(()),
            // A sum is the cheapest instruction to reach, and serves where 32 bits are enough.
            Operand::Local(_, ValType::I32) | Operand::Const(0..=0xffff_ffff) => {
                self.emit(Instr::Sum {
                    rotate: 0,
                    to,
                    a: from,
                    b: self.zero,
                    add: imm as u32,
                    mask: u32::MAX,
                })
            }
            _ => self.emit(Instr::Copy { to, from, imm }),
        }
    }

    /// The instruction that computed `value`, if it is the last one and may still change.
    pub(super) fn producer(&mut self, value: Popped) -> Option<&mut Instr> {
        let last = self.code.instrs.get_mut(self.barrier..)?.last_mut()?;
        (value.operand == Operand::Own && *last.destination()? == value.own).then_some(last)
    }

    /// Moves the operand at `height` to its own register.
    fn settle(&mut self, height: usize) -> Result<()> {
        let entry = self.operands.get_mut(height).ok_or(UNBALANCED)?;
        let operand = core::mem::replace(entry, Operand::Own);
        let own = self.own(height);
        self.copy(own, Popped { operand, own })
    }

    pub(super) fn settle_below(&mut self, height: usize) -> Result<()> {
        (self.settled..height).try_for_each(|height| self.settle(height))?;
        self.settled = self.settled.max(height);
        Ok(())
    }

    pub(super) fn settle_top(&mut self, count: usize) -> Result<()> {
        let lowest = self.below(count).max(self.settled);
        (lowest..self.operands.len()).try_for_each(|height| self.settle(height))
    }

    /// Copies the top `count` operands, which are settled, to the registers from `to` on.
    pub(super) fn copy_top(&mut self, count: usize, to: Reg) -> Result<()> {
        let from = self.own(self.below(count));
        match count as u16 {
            _ if from == to => Ok(()),
            0 => Ok(()),
            1 => self.emit(Instr::Copy { to, from, imm: 0 }),
            len => self.emit(Instr::CopyMany { to, from, len }),
        }
    }

    pub(super) fn set_local(&mut self, local: Reg, ty: ValType) -> Result<()> {
        let value = self.pop()?;
        for height in self.settled..self.operands.len() {
            if self.operands.get(height) == Some(&Operand::Local(local, ty)) {
                self.settle(height)?;
            }
        }
        match self.producer(value).and_then(Instr::destination) {
            Some(to) => *to = local,
            None => self.copy(local, value)?,
        }
        Ok(())
    }
}
