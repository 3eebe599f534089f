//! The values of options, as text and parsed.

use super::OptionError;
use crate::limits;
use puzzlefs_base::Vec;

/// An option's value, to be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// The option has none.
    Flag,
    /// Any bytes but NUL. Whoever shows them escapes them.
    Text(&'a [u8]),
}

/// Splits `bytes` around the first `separator`.
pub(super) fn split(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = bytes.iter().position(|&byte| byte == separator)?;
    let (before, rest) = bytes.split_at_checked(at)?;
    Some((before, rest.get(1..)?))
}

pub(super) fn text(key: &'static str, value: &[u8]) -> Result<Vec<u8>, OptionError> {
    if value.is_empty() || value.len() > limits::VALUE_LEN || value.contains(&0) {
        return Err(OptionError::Value(key, "a value of 1 to 4095 bytes"));
    }
    Ok(Vec::from_slice(value)?)
}

pub(super) fn hex32(key: &'static str, value: &[u8]) -> Result<[u8; 32], OptionError> {
    let mut bytes = [0; 32];
    let mut digits = value.iter().map(|&digit| char::from(digit).to_digit(16));
    let mut next = || u8::try_from(digits.next()??).ok();
    let filled = bytes.iter_mut().try_for_each(|byte| {
        *byte = next()? << 4 | next()?;
        Some(())
    });
    match filled {
        Some(()) if value.len() == 64 => Ok(bytes),
        _ => Err(OptionError::Value(key, "64 hexadecimal digits")),
    }
}

pub(super) fn digest(key: &'static str, value: &[u8]) -> Result<[u8; 32], OptionError> {
    hex32(key, value.strip_prefix(b"sha256:").unwrap_or(value))
}

/// A number from 1 to `most`, which may end in one of `units`, in either case.
pub(super) fn number(value: &[u8], units: &[(&[u8], u64)], most: u64) -> Option<u64> {
    let count = value.iter().take_while(|byte| byte.is_ascii_digit());
    let (digits, unit) = value.split_at_checked(count.count())?;
    let scale = match unit {
        [] => 1,
        _ => units.iter().find(|it| it.0.eq_ignore_ascii_case(unit))?.1,
    };
    let number = digits.iter().try_fold(0u64, |number, digit| {
        number.checked_mul(10)?.checked_add(u64::from(digit & 15))
    })?;
    number.checked_mul(scale).filter(|n| (1..=most).contains(n))
}
