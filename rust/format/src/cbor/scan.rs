//! Measures a CBOR item before serde sees it.
//!
//! `serde_cbor` recurses on tags without asking the visitor, which a kernel stack cannot afford.
//! So this loop first refuses all that v1 never has: tags, floats, negative numbers and
//! indefinite lengths. It also proves that each array is as long as it claims.

use puzzlefs_base::relax;

/// The item that `bytes` starts with.
pub(super) fn first_item(bytes: &[u8]) -> Option<&[u8]> {
    let mut rest = bytes;
    let mut pending = 1u64;
    let mut steps = 0u16;
    while let Some(others) = pending.checked_sub(1) {
        steps = steps.wrapping_add(1);
        if steps == 0 {
            let _ = relax();
        }
        let head = *rest.split_off_first()?;
        let argument = match head & 31 {
            small @ 0..24 => small.into(),
            width @ 24..28 => {
                let digits = rest.split_off(..1usize.wrapping_shl((width & 3).into()))?;
                digits
                    .iter()
                    .fold(0, |sum, &digit| sum << 8 | u64::from(digit))
            }
            _ => return None,
        };
        let children = match head {
            // An unsigned integer, false, true or null.
            0x00..0x20 | 0xf4..=0xf6 => 0,
            // A byte or text string.
            0x40..0x80 => rest.split_off(..argument.try_into().ok()?).map(|_| 0)?,
            // An array, and a map.
            0x80..0xa0 => argument,
            0xa0..0xc0 => argument.checked_mul(2)?,
            _ => return None,
        };
        pending = others.checked_add(children)?;
    }
    bytes.get(..bytes.len().checked_sub(rest.len())?)
}
