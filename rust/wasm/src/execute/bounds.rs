//! Bounds checks for indices that a guest chooses.
//!
//! A CPU may run past a check that it mispredicts. So each index is also masked, by arithmetic that
//! makes it zero when it is out of bounds.

use core::ops::Range;

/// All ones if `index < len`, and else zero.
///
/// The compiler removes a mask that it can see through, because the check has proved it all ones.
#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code, reason = "the portable way is slower: see docs/wasm.md")]
#[inline(always)]
pub fn mask(index: usize, len: usize) -> usize {
    let mask;
    // SAFETY: These instructions change only the output register and the flags.
    unsafe {
        core::arch::asm!(
            "cmp {index}, {len}",
            "sbb {mask}, {mask}",
            index = in(reg) index,
            len = in(reg) len,
            mask = lateout(reg) mask,
            options(pure, nomem, nostack),
        );
    }
    mask
}

/// All ones if `index < len`, and else zero.
#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
pub fn mask(index: usize, len: usize) -> usize {
    let borrow = (core::hint::black_box(index) as u128).wrapping_sub(len as u128) >> 64;
    core::hint::black_box(borrow as usize)
}

/// The `len` indices from `start` on, if they are all below `size`.
#[inline(always)]
pub fn range(start: u64, len: u32, size: usize) -> Option<Range<usize>> {
    let end = usize::try_from(start.checked_add(len.into())?).ok()?;
    if end > size {
        return None;
    }
    let mask = mask(end, size.wrapping_add(1));
    Some(start as usize & mask..end & mask)
}

#[inline(always)]
pub fn slice<T>(all: &[T], start: u64, len: u32) -> Option<&[T]> {
    all.get(range(start, len, all.len())?)
}

#[inline(always)]
pub fn slice_mut<T>(all: &mut [T], start: u64, len: u32) -> Option<&mut [T]> {
    all.get_mut(range(start, len, all.len())?)
}

/// Like [`range`], for a fixed length that is not zero.
#[inline(always)]
fn fixed<const N: usize>(start: u64, size: usize) -> Option<Range<usize>> {
    let last = usize::try_from(start.checked_add(N.wrapping_sub(1) as u64)?).ok()?;
    if last >= size {
        return None;
    }
    let start = start as usize & mask(last, size);
    Some(start..start.wrapping_add(N))
}

#[inline(always)]
pub fn read<T: Copy, const N: usize>(all: &[T], start: u64) -> Option<[T; N]> {
    all.get(fixed::<N>(start, all.len())?)?.try_into().ok()
}

#[inline(always)]
pub fn write<T: Copy, const N: usize>(all: &mut [T], start: u64, values: [T; N]) -> Option<()> {
    let place = all.get_mut(fixed::<N>(start, all.len())?)?;
    *<&mut [T; N]>::try_from(place).ok()? = values;
    Some(())
}

/// Copies `from` to `all` at `start`.
pub fn copy<T: Copy>(all: &mut [T], start: u64, from: &[T]) -> Option<()> {
    let to = slice_mut(all, start, from.len().try_into().ok()?)?;
    (to.len() == from.len()).then(|| to.copy_from_slice(from))
}

/// Copies between two ranges that may overlap.
#[inline]
pub fn copy_within<T: Copy>(all: &mut [T], to: u64, from: u64, len: u32) -> Option<()> {
    let (to, from) = (range(to, len, all.len())?, range(from, len, all.len())?);
    // The masks hide the checks above from the compiler. These let it drop the panics.
    let room = all.len().checked_sub(all.get(from.clone())?.len())?;
    (to.start <= room).then(|| all.copy_within(from, to.start))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_mask_is_all_ones_just_below_the_length() {
        for len in [0, 1, 65536, usize::MAX / 2 + 1, usize::MAX] {
            for index in [0, 1, len.wrapping_sub(1), len, len.wrapping_add(1)] {
                let expected = if index < len { usize::MAX } else { 0 };
                assert_eq!(super::mask(index, len), expected, "{index} < {len}");
            }
        }
    }
}
