//! The opcodes and types of the numeric instructions.

use crate::ValType::{self, F32, F64, I32, I64};
use crate::ops::Width::{self, W32, W64};
use crate::ops::{Alu, Count, FloatBinary, FloatTest, FloatUnary, Routine, Test};

/// An instruction that computes one number from one or two.
#[derive(Clone, Copy)]
pub enum Numeric {
    Alu(Width, Alu),
    IsZero(Width),
    /// `swapped` turns "less" into "greater".
    Compare {
        width: Width,
        test: Test,
        swapped: bool,
    },
    /// Extends the sign of the low `bits` bits.
    SignExtend {
        from: Width,
        to: Width,
        bits: u8,
    },
    Wrap,
    /// Changes the type, and no bit of the slot.
    Retype(ValType, ValType),
    Routine(Routine),
}

/// The entry for `opcode` in a table that begins at the opcode `first`.
pub fn nth<T: Copy>(table: &[T], opcode: u8, first: u8) -> Option<T> {
    table.get(usize::from(opcode.checked_sub(first)?)).copied()
}

impl Numeric {
    pub fn decode(opcode: u8) -> Option<Self> {
        let extend = |from, to, bits| Self::SignExtend { from, to, bits };
        let resize = |from, to| Self::Routine(Routine::FloatToFloat { from, to });
        Some(match opcode {
            0x45 => Self::IsZero(W32),
            0x46..=0x4f => Self::comparison(W32, opcode, 0x46)?,
            0x50 => Self::IsZero(W64),
            0x51..=0x5a => Self::comparison(W64, opcode, 0x51)?,
            0x5b..=0x60 => Self::float_test(W32, opcode, 0x5b)?,
            0x61..=0x66 => Self::float_test(W64, opcode, 0x61)?,
            0x67..=0x78 => Self::integer(W32, opcode, 0x67)?,
            0x79..=0x8a => Self::integer(W64, opcode, 0x79)?,
            0x8b..=0x98 => Self::float(W32, opcode, 0x8b)?,
            0x99..=0xa6 => Self::float(W64, opcode, 0x99)?,
            0xa7 => Self::Wrap,
            0xa8..=0xab => Self::float_to_int(W32, opcode.wrapping_sub(0xa8), false),
            0xac => extend(W32, W64, 32),
            0xad => Self::Retype(I32, I64),
            0xae..=0xb1 => Self::float_to_int(W64, opcode.wrapping_sub(0xae), false),
            0xb2..=0xb5 => Self::int_to_float(W32, opcode.wrapping_sub(0xb2)),
            0xb6 => resize(W64, W32),
            0xb7..=0xba => Self::int_to_float(W64, opcode.wrapping_sub(0xb7)),
            0xbb => resize(W32, W64),
            0xbc => Self::Retype(F32, I32),
            0xbd => Self::Retype(F64, I64),
            0xbe => Self::Retype(I32, F32),
            0xbf => Self::Retype(I64, F64),
            0xc0 => extend(W32, W32, 8),
            0xc1 => extend(W32, W32, 16),
            0xc2 => extend(W64, W64, 8),
            0xc3 => extend(W64, W64, 16),
            0xc4 => extend(W64, W64, 32),
            _ => return None,
        })
    }

    fn comparison(width: Width, opcode: u8, first: u8) -> Option<Self> {
        let less = if width == W32 { Test::Lt32 } else { Test::Lt64 };
        let table = [
            (Test::Eq, false),
            (Test::Ne, false),
            (less, false),
            (Test::LtU, false),
            (less, true),
            (Test::LtU, true),
            (less.negated(), true),
            (Test::GeU, true),
            (less.negated(), false),
            (Test::GeU, false),
        ];
        let (test, swapped) = nth(&table, opcode, first)?;
        Some(Self::Compare {
            width,
            test,
            swapped,
        })
    }

    fn float_test(width: Width, opcode: u8, first: u8) -> Option<Self> {
        use FloatTest::*;
        let test = nth(&[Eq, Ne, Lt, Gt, Le, Ge], opcode, first)?;
        Some(Self::Routine(Routine::FloatTest(width, test)))
    }

    fn integer(width: Width, opcode: u8, first: u8) -> Option<Self> {
        use {Alu::*, Count::*};
        let index = opcode.checked_sub(first)?;
        Some(match index {
            0..=2 => {
                let count = nth(&[LeadingZeros, TrailingZeros, Ones], index, 0)?;
                Self::Routine(Routine::Count(width, count))
            }
            3..=5 => Self::Alu(width, nth(&[Add, Sub, Mul], index, 3)?),
            6..=9 => Self::Routine(Routine::Divide {
                width,
                signed: index & 1 == 0,
                remainder: index >= 8,
            }),
            _ => {
                let table = [And, Or, Xor, Shl, ShrS, ShrU, Rotl, Rotr];
                Self::Alu(width, nth(&table, index, 10)?)
            }
        })
    }

    fn float(width: Width, opcode: u8, first: u8) -> Option<Self> {
        use {FloatBinary::*, FloatUnary::*};
        let index = opcode.checked_sub(first)?;
        let unary = nth(&[Abs, Neg, Ceil, Floor, Trunc, Nearest, Sqrt], index, 0);
        let binary = nth(&[Add, Sub, Mul, Div, Min, Max, Copysign], index, 7);
        Some(Self::Routine(match unary {
            Some(op) => Routine::FloatUnary(width, op),
            None => Routine::FloatBinary(width, binary?),
        }))
    }

    /// Conversions come in fours: from 32 bits signed and unsigned, then from 64 bits.
    fn source(index: u8) -> (Width, bool) {
        (if index & 2 == 0 { W32 } else { W64 }, index & 1 == 0)
    }

    pub fn float_to_int(to: Width, index: u8, saturate: bool) -> Self {
        let (from, signed) = Self::source(index);
        Self::Routine(Routine::FloatToInt {
            from,
            to,
            signed,
            saturate,
        })
    }

    fn int_to_float(to: Width, index: u8) -> Self {
        let (from, signed) = Self::source(index);
        Self::Routine(Routine::IntToFloat { from, to, signed })
    }

    /// The type of its operands, their number, and the type of its result.
    pub fn signature(self) -> (ValType, usize, ValType) {
        match self {
            Self::Alu(width, _) => (width.int(), 2, width.int()),
            Self::IsZero(width) => (width.int(), 1, I32),
            Self::Compare { width, .. } => (width.int(), 2, I32),
            Self::SignExtend { from, to, .. } => (from.int(), 1, to.int()),
            Self::Wrap => (I64, 1, I32),
            Self::Retype(from, to) => (from, 1, to),
            Self::Routine(routine) => match routine {
                Routine::Count(width, _) => (width.int(), 1, width.int()),
                Routine::Divide { width, .. } => (width.int(), 2, width.int()),
                Routine::FloatUnary(width, _) => (width.float(), 1, width.float()),
                Routine::FloatBinary(width, _) => (width.float(), 2, width.float()),
                Routine::FloatTest(width, _) => (width.float(), 2, I32),
                Routine::FloatToInt { from, to, .. } => (from.float(), 1, to.int()),
                Routine::IntToFloat { from, to, .. } => (from.int(), 1, to.float()),
                Routine::FloatToFloat { from, to } => (from.float(), 1, to.float()),
            },
        }
    }
}
