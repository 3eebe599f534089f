//! The macros that export hooks, and what they expand to.

use crate::{Errno, Request};
use core::arch::wasm32;

/// An error never turns into the 0 that allows.
#[inline]
pub fn status(result: Result<(), Errno>) -> i32 {
    match result {
        Ok(()) => 0,
        Err(Errno(0)) => Errno::ACCESS.0,
        Err(Errno(errno)) => errno,
    }
}

#[inline]
pub fn authorize(policy: impl FnOnce(&Request) -> Result<(), Errno>) -> i32 {
    status(policy(&Request::new()))
}

pub fn reserve(len: usize) -> usize {
    const PAGE: usize = 1 << 16;
    // A failure gives an address that the host refuses.
    wasm32::memory_grow::<0>(len.div_ceil(PAGE)).saturating_mul(PAGE)
}

/// # Safety
///
/// The two ranges are disjoint parts of what [`reserve`] gave.
pub unsafe fn decode(
    decoder: impl FnOnce(&[u8], &mut [u8]) -> Option<usize>,
    stored: *const [u8],
    plain: *mut [u8],
) -> isize {
    // SAFETY: nothing else refers to the pages that `reserve` added.
    let (stored, plain) = unsafe { (&*stored, &mut *plain) };
    decoder(stored, plain).map_or(-1, usize::cast_signed)
}

/// Exports a policy, `fn(&Request) -> Result<(), Errno>`, which is asked about each open.
#[macro_export]
macro_rules! authorize {
    ($policy:expr) => {
        #[unsafe(export_name = "authorize")]
        extern "C" fn __authorize() -> i32 {
            $crate::hooks::authorize($policy)
        }
    };
}

/// Exports a decoder, `fn(stored: &[u8], plain: &mut [u8]) -> Option<usize>`, which gives the
/// number of bytes that it wrote. Its extension can have no other hook, and make no host call.
#[macro_export]
macro_rules! decode {
    ($decoder:expr) => {
        #[unsafe(export_name = "reserve")]
        extern "C" fn __reserve(len: usize) -> usize {
            $crate::hooks::reserve(len)
        }

        #[unsafe(export_name = "decode")]
        unsafe extern "C" fn __decode(
            from: *const u8,
            len: usize,
            to: *mut u8,
            room: usize,
        ) -> isize {
            let decoder = $decoder;
            let stored = ::core::ptr::slice_from_raw_parts(from, len);
            let plain = ::core::ptr::slice_from_raw_parts_mut(to, room);
            // SAFETY: the ABI promises what `decode` demands.
            unsafe { $crate::hooks::decode(decoder, stored, plain) }
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __export {
    ($export:literal, $function:ident, $job:expr) => {
        #[unsafe(export_name = $export)]
        extern "C" fn $function() -> i32 {
            let job: fn() -> ::core::result::Result<(), $crate::Errno> = $job;
            $crate::hooks::status(job())
        }
    };
}

/// Exports a `fn() -> Result<(), Errno>` that makes [`File`](crate::File)s, once for each mount.
#[macro_export]
macro_rules! generate {
    ($job:expr) => {
        $crate::__export!("generate", __generate, $job);
    };
}

/// Exports a `fn() -> Result<(), Errno>` with which a policy checks its arguments against the
/// image, and can refuse the mount. It must ask for every key that the policy knows.
#[macro_export]
macro_rules! check_mount {
    ($job:expr) => {
        $crate::__export!("check_mount", __check_mount, $job);
    };
}

/// Exports a `fn() -> Result<(), Errno>` that runs first, and again after each trap.
#[macro_export]
macro_rules! init {
    ($job:expr) => {
        $crate::__export!("init", __init, $job);
    };
}

/// Exports a `fn() -> Result<(), Errno>` that runs last in mounting, and can refuse the mount.
#[macro_export]
macro_rules! on_mount {
    ($job:expr) => {
        $crate::__export!("on_mount", __on_mount, $job);
    };
}

/// Exports a `fn()` that runs when the mount ends.
#[macro_export]
macro_rules! on_unmount {
    ($job:expr) => {
        #[unsafe(export_name = "on_unmount")]
        extern "C" fn __on_unmount() {
            let job: fn() = $job;
            job()
        }
    };
}

/// Exports a `fn(id: u32)` that runs when a timer of [`set_timer`](crate::set_timer) is due.
#[macro_export]
macro_rules! on_timer {
    ($job:expr) => {
        #[unsafe(export_name = "on_timer")]
        extern "C" fn __on_timer(id: u32) {
            let job: fn(u32) = $job;
            job(id)
        }
    };
}
