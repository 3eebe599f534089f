//! Conversions between floats and integers.

use super::{Class, Format};
use crate::Trap;
use crate::ops::Width;

impl Format {
    /// The float nearest to the integer in `slot`.
    pub fn convert_int(self, slot: u64, from: Width, signed: bool) -> u64 {
        let negative = signed && slot > from.mask() >> 1;
        let magnitude = if negative { slot.wrapping_neg() } else { slot };
        self.round(negative, magnitude & from.mask(), 0)
    }

    /// The float nearest to one of another format.
    pub fn convert_float(self, bits: u64, from: Self) -> u64 {
        let negative = from.is_negative(bits);
        match from.classify(bits) {
            Class::Zero => self.signed(negative, 0),
            Class::Finite(x) => self.round(negative, x.digits, x.exponent),
            Class::Infinite => self.signed(negative, self.infinity),
            Class::Nan => self.nan(),
        }
    }

    /// The integer part of a float.
    pub fn truncate(self, bits: u64, to: Width, signed: bool, saturate: bool) -> Result<u64, Trap> {
        let negative = self.is_negative(bits);
        let magnitude = match self.classify(bits) {
            Class::Nan if saturate => return Ok(0),
            Class::Nan => return Err(Trap::InvalidConversion),
            Class::Zero => Some(0),
            Class::Finite(x) if x.exponent <= 0 => {
                Some(x.digits.unbounded_shr(x.exponent.unsigned_abs()))
            }
            Class::Finite(x) if x.exponent == 1 => Some(x.digits << 1),
            Class::Finite(_) | Class::Infinite => None,
        };
        let largest = match (signed, negative) {
            (true, _) => (to.mask() >> 1).wrapping_add(negative.into()),
            (false, true) => 0,
            (false, false) => to.mask(),
        };
        let fitting = magnitude.filter(|&magnitude| magnitude <= largest);
        let magnitude = fitting.or(saturate.then_some(largest));
        let magnitude = magnitude.ok_or(Trap::IntegerOverflow)?;
        Ok(if negative {
            magnitude.wrapping_neg() & to.mask()
        } else {
            magnitude
        })
    }
}
