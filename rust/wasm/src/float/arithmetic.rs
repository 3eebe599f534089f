//! Arithmetic and comparison of floats.

use super::Class::{Finite, Infinite, Nan, Zero};
use super::{Format, shift_sticky, shift_to_nearest};
use crate::ops::{FloatBinary, FloatTest, FloatUnary};
use core::cmp::Ordering::{self, Equal, Greater, Less};

impl Format {
    pub fn unary(self, op: FloatUnary, a: u64) -> u64 {
        let negative = self.is_negative(a);
        let directed = |away: bool| {
            move |digits: u64, count| {
                let kept = digits.unbounded_shr(count);
                kept.wrapping_add((away && kept.unbounded_shl(count) != digits).into())
            }
        };
        match op {
            FloatUnary::Abs => a & !self.sign,
            FloatUnary::Neg => a ^ self.sign,
            FloatUnary::Ceil => self.integral(a, directed(!negative)),
            FloatUnary::Floor => self.integral(a, directed(negative)),
            FloatUnary::Trunc => self.integral(a, directed(false)),
            FloatUnary::Nearest => self.integral(a, shift_to_nearest),
            FloatUnary::Sqrt => self.sqrt(a),
        }
    }

    pub fn binary(self, op: FloatBinary, a: u64, b: u64) -> u64 {
        match op {
            FloatBinary::Add => self.add(a, b),
            FloatBinary::Sub => self.add(a, b ^ self.sign),
            FloatBinary::Mul => self.mul(a, b),
            FloatBinary::Div => self.div(a, b),
            FloatBinary::Min => self.extreme(a, b, Less, a | b),
            FloatBinary::Max => self.extreme(a, b, Greater, a & b),
            FloatBinary::Copysign => (a & !self.sign) | (b & self.sign),
        }
    }

    pub fn test(self, test: FloatTest, a: u64, b: u64) -> bool {
        let order = self.order(a, b);
        match test {
            FloatTest::Eq => order == Some(Equal),
            FloatTest::Ne => order != Some(Equal),
            FloatTest::Lt => order == Some(Less),
            FloatTest::Gt => order == Some(Greater),
            FloatTest::Le => order.is_some_and(Ordering::is_le),
            FloatTest::Ge => order.is_some_and(Ordering::is_ge),
        }
    }

    fn order(self, a: u64, b: u64) -> Option<Ordering> {
        let rank = |bits: u64| match bits & !self.sign {
            magnitude if magnitude > self.infinity => None,
            magnitude if self.is_negative(bits) => Some((magnitude as i64).wrapping_neg()),
            magnitude => Some(magnitude as i64),
        };
        Some(rank(a)?.cmp(&rank(b)?))
    }

    /// `tie` decides between the two zeros.
    fn extreme(self, a: u64, b: u64, wanted: Ordering, tie: u64) -> u64 {
        match self.order(a, b) {
            None => self.nan(),
            Some(Equal) => tie,
            Some(order) if order == wanted => a,
            Some(_) => b,
        }
    }

    /// Rounds to an integer, with `shift` to drop the fraction.
    fn integral(self, a: u64, shift: impl Fn(u64, u32) -> u64) -> u64 {
        match self.classify(a) {
            Nan => self.nan(),
            Finite(x) if x.exponent < 0 => {
                let integer = shift(x.digits, x.exponent.unsigned_abs());
                self.round(self.is_negative(a), integer, 0)
            }
            _ => a,
        }
    }

    fn add(self, a: u64, b: u64) -> u64 {
        let ordered = a & !self.sign >= b & !self.sign;
        let (large, small) = if ordered { (a, b) } else { (b, a) };
        let opposite = self.is_negative(a ^ b);
        match (self.classify(large), self.classify(small)) {
            (Nan, _) => self.nan(),
            (Infinite, Infinite) if opposite => self.nan(),
            (Zero, _) => a & b,
            (Finite(_), _) if a ^ b == self.sign => 0,
            (Finite(x), Finite(y)) => {
                let aligned = shift_sticky(y.digits, x.exponent.abs_diff(y.exponent));
                let digits = if opposite {
                    x.digits.wrapping_sub(aligned)
                } else {
                    x.digits.wrapping_add(aligned)
                };
                self.round(self.is_negative(large), digits, x.exponent)
            }
            _ => large,
        }
    }

    fn mul(self, a: u64, b: u64) -> u64 {
        let negative = self.is_negative(a ^ b);
        match (self.classify(a), self.classify(b)) {
            (Nan, _) | (_, Nan) | (Infinite, Zero) | (Zero, Infinite) => self.nan(),
            (Infinite, _) | (_, Infinite) => self.signed(negative, self.infinity),
            (Zero, _) | (_, Zero) => self.signed(negative, 0),
            (Finite(x), Finite(y)) => {
                let product = u128::from(x.digits).wrapping_mul(y.digits.into());
                let digits = (product >> 64) as u64 | u64::from(product as u64 != 0);
                let exponent = x.exponent.wrapping_add(y.exponent).wrapping_add(64);
                self.round(negative, digits, exponent)
            }
        }
    }

    fn div(self, a: u64, b: u64) -> u64 {
        let negative = self.is_negative(a ^ b);
        match (self.classify(a), self.classify(b)) {
            (Nan, _) | (_, Nan) | (Infinite, Infinite) | (Zero, Zero) => self.nan(),
            (Infinite, _) | (_, Zero) => self.signed(negative, self.infinity),
            (Zero, _) | (_, Infinite) => self.signed(negative, 0),
            (Finite(x), Finite(y)) => {
                // Long division, 10 bits at a time: the kernel has no 128-bit division.
                let (mut quotient, mut rest, divisor) = (0u64, x.digits >> 10, y.digits >> 10);
                for _ in 0..6 {
                    rest <<= 10;
                    quotient = quotient << 10 | rest.checked_div(divisor).unwrap_or(0);
                    rest = rest.checked_rem(divisor).unwrap_or(0);
                }
                let exponent = x.exponent.wrapping_sub(y.exponent).wrapping_sub(60);
                self.round(negative, quotient | u64::from(rest != 0), exponent)
            }
        }
    }

    fn sqrt(self, a: u64) -> u64 {
        match self.classify(a) {
            Zero => a,
            Infinite if !self.is_negative(a) => a,
            Finite(x) if !self.is_negative(a) => {
                // An even exponent halves exactly. Each step takes two digits and gives one.
                let mut digits = if x.exponent & 1 == 0 {
                    x.digits
                } else {
                    x.digits << 1
                };
                let (mut root, mut rest) = (0u64, 0u64);
                for _ in 0..58 {
                    rest = rest << 2 | digits >> 62;
                    digits <<= 2;
                    let smaller = rest.checked_sub(root << 2 | 1);
                    root = root << 1 | u64::from(smaller.is_some());
                    rest = smaller.unwrap_or(rest);
                }
                let exponent = (x.exponent >> 1).wrapping_sub(58 - 32);
                self.round(false, root | u64::from(rest != 0), exponent)
            }
            _ => self.nan(),
        }
    }
}
