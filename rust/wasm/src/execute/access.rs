//! Loads and stores. Each gives `None` if it is out of bounds.

use super::bounds;
use crate::ops::{Load, Size};
use core::hint::cold_path;

#[inline(always)]
pub fn load(memory: &[u8], kind: Load, at: u64) -> Option<u64> {
    macro_rules! read {
        ($stored:ty $(as $cast:ty)*) => {
            <$stored>::from_le_bytes(bounds::read(memory, at)?) $(as $cast)*
        };
    }
    // This weights the tree of compares towards the other kinds.
    macro_rules! rare {
        ($($cast:tt)*) => {{
            cold_path();
            read!($($cast)*)
        }};
    }
    Some(match kind {
        Load::U32 => read!(u32 as u64),
        Load::U8 => read!(u8 as u64),
        Load::U16 => rare!(u16 as u64),
        Load::S16To32 => read!(i16 as u32 as u64),
        Load::U64 => read!(u64),
        Load::S8To32 => rare!(i8 as u32 as u64),
        Load::S8To64 => rare!(i8 as u64),
        Load::S16To64 => rare!(i16 as u64),
        Load::S32To64 => rare!(i32 as u64),
    })
}

/// Reads four bytes whatever the mask, except at the very end of the memory.
#[inline(always)]
pub fn load_masked(memory: &[u8], at: u64, mask: u32) -> Option<u64> {
    if let Some(bytes) = bounds::read(memory, at) {
        return Some((u32::from_le_bytes(bytes) & mask).into());
    }
    cold_path();
    match mask {
        0xff => load(memory, Load::U8, at),
        0xffff => load(memory, Load::U16, at),
        _ => None,
    }
}

#[inline(always)]
pub fn store(memory: &mut [u8], size: Size, at: u64, value: u64) -> Option<()> {
    match size {
        Size::B8 => bounds::write(memory, at, [value as u8]),
        Size::B16 => bounds::write(memory, at, (value as u16).to_le_bytes()),
        Size::B32 => bounds::write(memory, at, (value as u32).to_le_bytes()),
        Size::B64 => bounds::write(memory, at, value.to_le_bytes()),
    }
}
