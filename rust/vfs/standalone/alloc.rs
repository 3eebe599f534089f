// SPDX-License-Identifier: GPL-2.0-only

//! Memory. All of it comes from `kvmalloc`, which is `kmalloc` for anything up to a page.

use crate::ffi::c_void;
use core::alloc::Layout;
use core::ptr::NonNull;

pub use crate::boxed::{KBox, KBox as KVBox};
pub use crate::vec::{KVec, KVec as KVVec};

unsafe extern "C" {
    safe fn standalone_alloc(size: usize, flags: u32) -> *mut c_void;
    fn kvfree(memory: *const c_void);
}

/// An allocation failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AllocError;

/// How to allocate: a `gfp_t`.
#[derive(Clone, Copy)]
pub struct Flags(u32);

impl core::ops::BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The flags of those names in C.
pub mod flags {
    use super::Flags;
    use crate::layout;

    pub const GFP_KERNEL: Flags = Flags(layout::gfp_kernel as u32);
    pub const GFP_KERNEL_ACCOUNT: Flags = Flags(layout::gfp_kernel_account as u32);
    pub const __GFP_NOWARN: Flags = Flags(layout::gfp_nowarn as u32);
}

/// Every object of `kmalloc` is aligned to this. One whose size is a power of two is aligned to
/// that, up to a page.
const LEAST_ALIGNMENT: usize = 8;

/// Room for `count` values. Nothing is allocated for no bytes.
pub(crate) fn allocate<T>(count: usize, flags: Flags) -> Result<NonNull<T>, AllocError> {
    const { assert!(align_of::<T>() <= 4096) };
    let size = match Layout::array::<T>(count).map_err(|_| AllocError)?.size() {
        0 => return Ok(NonNull::dangling()),
        size if align_of::<T>() <= LEAST_ALIGNMENT => size,
        size => size.checked_next_power_of_two().ok_or(AllocError)?,
    };
    NonNull::new(standalone_alloc(size, flags.0).cast()).ok_or(AllocError)
}

/// # Safety
///
/// `memory` must be from [`allocate`] for `size` bytes, and must not be used again.
pub(crate) unsafe fn free<T: ?Sized>(memory: NonNull<T>, size: usize) {
    if size != 0 {
        // SAFETY: By the contract, it is from `kvmalloc`.
        unsafe { kvfree(memory.as_ptr().cast()) }
    }
}
