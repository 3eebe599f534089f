//! Numeric instructions, addresses and conditions, each fused with what computed its operands.

use super::operands::{Operand, Popped};
use super::{Result, Translator};
use crate::ir::{Address, Instr, Reg};
use crate::ops::{Alu, Test, Width};
use crate::validate::Numeric;

/// `a + shifted(b) + add`, as in [`Instr::Sum`].
#[derive(Clone, Copy)]
struct Terms {
    a: Reg,
    b: Reg,
    rotate: u8,
    add: u32,
}

/// `test(a, b | imm)`.
#[derive(Clone, Copy)]
pub struct Condition {
    pub test: Test,
    pub a: Reg,
    pub b: Reg,
    pub imm: u32,
}

impl Condition {
    pub fn negated(self) -> Self {
        let test = self.test.negated();
        Self { test, ..self }
    }
}

impl Translator {
    pub(super) fn numeric(&mut self, numeric: Numeric) -> Result<()> {
        match numeric {
            Numeric::Retype(..) => Ok(()),
            Numeric::Wrap => {
                let value = self.pop()?;
                self.sum(self.plain(value), u32::MAX)
            }
            Numeric::IsZero(_) => self.test_zero(),
            Numeric::Compare { test, swapped, .. } => {
                let (b, a) = (self.pop()?, self.pop()?);
                let (a, b) = if swapped { (b, a) } else { (a, b) };
                let condition = self.condition(test, a, b)?;
                self.compare(condition)
            }
            Numeric::SignExtend { to, bits, .. } => {
                let a = self.pop_register()?;
                let shift = to.bits().wrapping_sub(bits.into());
                self.alu(to, Alu::Extend, a, (self.zero, shift.into()))
            }
            Numeric::Alu(width, op) => {
                let (mut b, mut a) = (self.pop()?, self.pop()?);
                let commutes = matches!(op, Alu::Add | Alu::Mul | Alu::And | Alu::Or | Alu::Xor);
                if commutes && a.constant().is_some() {
                    (a, b) = (b, a);
                }
                match width {
                    Width::W32 => self.alu32(op, a, b),
                    Width::W64 => self.unfused(width, op, a, b),
                }
            }
            Numeric::Routine(op) => {
                let b = match numeric.signature() {
                    (_, 2, _) => self.pop_register()?,
                    _ => self.zero,
                };
                let a = self.pop_register()?;
                self.produce(|to| Instr::Routine { op, to, a, b })
            }
        }
    }

    fn unfused(&mut self, width: Width, op: Alu, a: Popped, b: Popped) -> Result<()> {
        let a = self.register(a)?;
        self.alu(width, op, a, self.split(b))
    }

    fn alu(&mut self, width: Width, op: Alu, a: Reg, (b, imm): (Reg, u64)) -> Result<()> {
        self.produce(|to| match width {
            Width::W32 => Instr::Alu32 {
                op,
                to,
                a,
                b,
                imm: imm as u32,
                mask: u32::MAX,
            },
            Width::W64 => Instr::Alu64 { op, to, a, b, imm },
        })
    }

    fn alu32(&mut self, op: Alu, a: Popped, b: Popped) -> Result<()> {
        match (op, b.constant().map(|slot| slot as u32)) {
            (Alu::Add, _) => self.add(a, b),
            (Alu::Sub, Some(constant)) => {
                let operand = Operand::Const(constant.wrapping_neg().into());
                self.add(a, Popped { operand, ..b })
            }
            (Alu::And, Some(constant)) => self.mask(a, constant),
            (Alu::Shl, Some(count)) => self.shift(a, count & 31),
            (Alu::ShrU, Some(count)) => self.shift(a, (count & 31).wrapping_neg() & 63),
            (Alu::ShrS, Some(count @ 0..32)) => match self.computed(a) {
                Some(it) if (it.a, it.add, it.rotate) == (self.zero, 0, count as u8) => {
                    self.retract();
                    self.alu(Width::W32, Alu::Extend, it.b, self.split(b))
                }
                _ => self.unfused(Width::W32, op, a, b),
            },
            _ => self.unfused(Width::W32, op, a, b),
        }
    }

    fn sum(&mut self, Terms { a, b, rotate, add }: Terms, mask: u32) -> Result<()> {
        self.produce(|to| Instr::Sum {
            rotate,
            to,
            a,
            b,
            add,
            mask,
        })
    }

    /// `value` as it is.
    fn plain(&self, value: Popped) -> Terms {
        let (a, add) = self.split(value);
        Terms {
            a,
            b: self.zero,
            rotate: 0,
            add: add as u32,
        }
    }

    /// `value` as the last instruction computes it, if that is a sum with no mask.
    fn computed(&mut self, value: Popped) -> Option<Terms> {
        match *self.producer(value)? {
            Instr::Sum {
                rotate,
                a,
                b,
                add,
                mask: u32::MAX,
                ..
            } => Some(Terms { a, b, rotate, add }),
            _ => None,
        }
    }

    /// `terms + value`, if a register is free for it.
    fn extended(&self, mut terms: Terms, value: Popped) -> Option<Terms> {
        match self.split(value) {
            (zero, add) if zero == self.zero => terms.add = terms.add.wrapping_add(add as u32),
            (a, _) if terms.a == self.zero => terms.a = a,
            (b, _) if terms.b == self.zero => (terms.b, terms.rotate) = (b, 0),
            _ => return None,
        }
        Some(terms)
    }

    fn add(&mut self, a: Popped, b: Popped) -> Result<()> {
        for (first, second) in [(a, b), (b, a)] {
            let fused = self.computed(first);
            if let Some(terms) = fused.and_then(|terms| self.extended(terms, second)) {
                self.retract();
                return self.sum(terms, u32::MAX);
            }
        }
        let (mut terms, other) = (self.plain(a), self.plain(b));
        (terms.b, terms.add) = (other.a, terms.add.wrapping_add(other.add));
        self.sum(terms, u32::MAX)
    }

    fn mask(&mut self, value: Popped, bits: u32) -> Result<()> {
        // An operand that was swapped to the left is not in the register for the result.
        let result = self.own(self.operands.len());
        match self.producer(value) {
            Some(Instr::Sum { to, mask, .. } | Instr::Alu32 { to, mask, .. }) => {
                (*to, *mask) = (result, *mask & bits);
                self.push(Operand::Own)
            }
            _ => self.sum(self.plain(value), bits),
        }
    }

    fn shift(&mut self, value: Popped, rotate: u32) -> Result<()> {
        let terms = Terms {
            a: self.zero,
            b: self.register(value)?,
            rotate: rotate as u8,
            add: 0,
        };
        self.sum(terms, u32::MAX)
    }

    pub(super) fn pop_address(&mut self, offset: u32) -> Result<Address> {
        let value = self.pop()?;
        let terms = match self.computed(value) {
            Some(terms) if terms.rotate == 0 => {
                self.retract();
                terms
            }
            _ => self.plain(value),
        };
        Ok(Address {
            base: terms.a,
            index: terms.b,
            add: terms.add,
            offset,
        })
    }

    /// `test(a, b)`, with a constant as the immediate where it fits.
    fn condition(&mut self, mut test: Test, mut a: Popped, mut b: Popped) -> Result<Condition> {
        if let Some(constant) = a.constant() {
            // `c < x` is `x >= c + 1`, unless that overflows.
            let mirrored = match test {
                Test::Eq | Test::Ne => Some((test, constant)),
                _ if constant < i32::MAX as u64 => Some((test.negated(), constant.wrapping_add(1))),
                _ => None,
            };
            if let Some((mirrored, constant)) = mirrored {
                let operand = Operand::Const(constant);
                (test, a, b) = (mirrored, b, Popped { operand, ..a });
            }
        }
        let a = self.register(a)?;
        let (register, imm) = self.split(b);
        let (b, imm) = match u32::try_from(imm) {
            Ok(imm) => (register, imm),
            Err(_) => (self.register(b)?, 0),
        };
        Ok(Condition { test, a, b, imm })
    }

    /// Whether the top operand is not zero.
    pub(super) fn pop_condition(&mut self) -> Result<Condition> {
        let value = self.pop()?;
        if let Some(&mut Instr::Compare {
            test, a, b, imm, ..
        }) = self.producer(value)
        {
            self.retract();
            return Ok(Condition { test, a, b, imm });
        }
        Ok(Condition {
            test: Test::Ne,
            a: self.register(value)?,
            b: self.zero,
            imm: 0,
        })
    }

    pub(super) fn test_zero(&mut self) -> Result<()> {
        let condition = self.pop_condition()?;
        self.compare(condition.negated())
    }

    fn compare(&mut self, Condition { test, a, b, imm }: Condition) -> Result<()> {
        self.produce(|to| Instr::Compare {
            test,
            to,
            a,
            b,
            imm,
        })
    }
}
