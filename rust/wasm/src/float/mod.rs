//! IEEE 754 floats in integer code, because the kernel does not save the FPU's registers.
//!
//! Results are rounded to nearest, ties to even. Every NaN that arithmetic gives is the canonical
//! positive one, which Wasm always allows, so results are the same on every machine.

mod arithmetic;
mod convert;

use crate::ops::Width;
use core::cmp::Ordering;

/// The layout of a float.
#[derive(Clone, Copy)]
pub struct Format {
    fraction_bits: u32,
    bias: i32,
    sign: u64,
    infinity: u64,
}

/// A float without its sign.
#[derive(Clone, Copy)]
enum Class {
    Zero,
    Finite(Finite),
    Infinite,
    Nan,
}

/// `digits * 2^exponent`.
#[derive(Clone, Copy)]
struct Finite {
    digits: u64,
    exponent: i32,
}

impl Format {
    pub fn of(width: Width) -> Self {
        match width {
            Width::W32 => Self {
                fraction_bits: 23,
                bias: 127,
                sign: 1 << 31,
                infinity: 0xff << 23,
            },
            Width::W64 => Self {
                fraction_bits: 52,
                bias: 1023,
                sign: 1 << 63,
                infinity: 0x7ff << 52,
            },
        }
    }

    /// The leading 1 that a normal number does not store.
    fn implicit_bit(self) -> u64 {
        1u64.wrapping_shl(self.fraction_bits)
    }

    fn nan(self) -> u64 {
        self.infinity | self.implicit_bit() >> 1
    }

    fn is_negative(self, bits: u64) -> bool {
        bits & self.sign != 0
    }

    fn signed(self, negative: bool, magnitude: u64) -> u64 {
        magnitude | if negative { self.sign } else { 0 }
    }

    /// A finite number's digits have their highest 1 in bit 62, which leaves room for a carry.
    fn classify(self, bits: u64) -> Class {
        let magnitude = bits & !self.sign;
        match magnitude.cmp(&self.infinity) {
            Ordering::Greater => return Class::Nan,
            Ordering::Equal => return Class::Infinite,
            Ordering::Less if magnitude == 0 => return Class::Zero,
            Ordering::Less => {}
        }
        let fraction = magnitude & self.implicit_bit().wrapping_sub(1);
        let (digits, biased) = match magnitude.wrapping_shr(self.fraction_bits) {
            0 => (fraction, 1),
            biased => (fraction | self.implicit_bit(), biased as i32),
        };
        let shift = digits.leading_zeros().wrapping_sub(1);
        let scale = self.fraction_bits.wrapping_add(shift) as i32;
        Class::Finite(Finite {
            digits: digits.wrapping_shl(shift),
            exponent: biased.wrapping_sub(self.bias).wrapping_sub(scale),
        })
    }

    /// The float nearest to `digits * 2^exponent`. Where `digits` is not exact, it must have at least
    /// two bits more than the format keeps, and its lowest bit set.
    fn round(self, negative: bool, digits: u64, exponent: i32) -> u64 {
        if digits == 0 {
            return self.signed(negative, 0);
        }
        let shift = digits.leading_zeros();
        let highest = exponent.wrapping_add(63).wrapping_sub(shift as i32);
        if highest > self.bias {
            return self.signed(negative, self.infinity);
        }
        // One less than the stored exponent: adding the implicit bit, or a carry, makes up for it.
        let field = highest.wrapping_add(self.bias).wrapping_sub(1);
        let subnormal_by = field.min(0).unsigned_abs();
        let dropped = 63u32
            .wrapping_sub(self.fraction_bits)
            .wrapping_add(subnormal_by);
        let kept = shift_to_nearest(digits.wrapping_shl(shift), dropped);
        let field = (field.max(0) as u64).wrapping_shl(self.fraction_bits);
        self.signed(negative, field.wrapping_add(kept))
    }
}

/// Shifts right, and sets the lowest bit if a 1 was lost.
fn shift_sticky(digits: u64, count: u32) -> u64 {
    let kept = digits.unbounded_shr(count);
    kept | u64::from(kept.unbounded_shl(count) != digits)
}

/// Shifts right, and rounds to nearest with ties to even.
fn shift_to_nearest(digits: u64, count: u32) -> u64 {
    let kept = digits.unbounded_shr(count);
    let lost = digits ^ kept.unbounded_shl(count);
    let half = 1u64.checked_shl(count.wrapping_sub(1));
    let up = half.is_some_and(|half| lost > half || (lost == half && kept & 1 != 0));
    kept.wrapping_add(up.into())
}
