//! What the numeric operations compute.

use crate::Trap;
use crate::float::Format;
use crate::ops::{Alu, Count, Routine, Test, Width};

macro_rules! alu {
    ($name:ident, $unsigned:ty, $signed:ty) => {
        #[inline(always)]
        pub fn $name(self, a: $unsigned, b: $unsigned) -> $unsigned {
            let count = b as u32;
            match self {
                Self::Add => a.wrapping_add(b),
                Self::Sub => a.wrapping_sub(b),
                Self::Mul => a.wrapping_mul(b),
                Self::And => a & b,
                Self::Or => a | b,
                Self::Xor => a ^ b,
                Self::Shl => a.wrapping_shl(count),
                Self::ShrU => a.wrapping_shr(count),
                Self::ShrS => (a as $signed).wrapping_shr(count) as $unsigned,
                Self::Rotl => a.rotate_left(count),
                Self::Rotr => a.rotate_right(count),
                Self::Extend => (a.wrapping_shl(count) as $signed).wrapping_shr(count) as $unsigned,
            }
        }
    };
}

impl Alu {
    alu!(apply32, u32, i32);
    alu!(apply64, u64, i64);
}

impl Test {
    #[inline(always)]
    pub fn holds(self, a: u64, b: u64) -> bool {
        match self {
            Self::Eq => a == b,
            Self::Ne => a != b,
            Self::LtU => a < b,
            Self::GeU => a >= b,
            Self::Lt32 => (a as i32) < b as i32,
            Self::Ge32 => a as i32 >= b as i32,
            Self::Lt64 => (a as i64) < b as i64,
            Self::Ge64 => a as i64 >= b as i64,
        }
    }
}

impl Routine {
    #[inline(never)]
    pub fn apply(&self, a: u64, b: u64) -> Result<u64, Trap> {
        Ok(match *self {
            Self::Count(width, count) => u64::from(match count {
                Count::LeadingZeros => a.leading_zeros().wrapping_sub(width.mask().leading_zeros()),
                Count::TrailingZeros => a.trailing_zeros().min(width.bits()),
                Count::Ones => a.count_ones(),
            }),
            Self::Divide {
                width,
                signed,
                remainder,
            } => divide(a, b, width, signed, remainder)?,
            Self::FloatUnary(width, op) => Format::of(width).unary(op, a),
            Self::FloatBinary(width, op) => Format::of(width).binary(op, a, b),
            Self::FloatTest(width, test) => Format::of(width).test(test, a, b).into(),
            Self::FloatToInt {
                from,
                to,
                signed,
                saturate,
            } => Format::of(from).truncate(a, to, signed, saturate)?,
            Self::IntToFloat { from, to, signed } => Format::of(to).convert_int(a, from, signed),
            Self::FloatToFloat { from, to } => Format::of(to).convert_float(a, Format::of(from)),
        })
    }
}

fn divide(a: u64, b: u64, width: Width, signed: bool, remainder: bool) -> Result<u64, Trap> {
    let largest = width.mask() >> u32::from(signed);
    let negate_if = |negative: bool, value: u64| {
        width.mask()
            & if negative {
                value.wrapping_neg()
            } else {
                value
            }
    };
    let (a_negative, b_negative) = (a > largest, b > largest);
    let (a, b) = (negate_if(a_negative, a), negate_if(b_negative, b));
    if remainder {
        let rest = a.checked_rem(b).ok_or(Trap::DivideByZero)?;
        return Ok(negate_if(a_negative, rest));
    }
    let quotient = a.checked_div(b).ok_or(Trap::DivideByZero)?;
    if a_negative == b_negative && quotient > largest {
        return Err(Trap::IntegerOverflow);
    }
    Ok(negate_if(a_negative != b_negative, quotient))
}
