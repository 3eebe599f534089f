// SPDX-License-Identifier: GPL-2.0-only

//! Conversions between `Result` and the ways in which C returns errors.

use kernel::ffi::c_int;
use kernel::prelude::*;

/// The error for a code that the `kernel` crate has no constant for.
pub(crate) fn errno(code: u32) -> Error {
    Error::from_errno((code as c_int).wrapping_neg())
}

/// Runs a callback that returns 0 or a negative code.
pub(crate) fn status(callback: impl FnOnce() -> Result) -> c_int {
    callback().map_or_else(Error::to_errno, |()| 0)
}

/// Runs a callback that returns a length or a negative code.
pub(crate) fn length(callback: impl FnOnce() -> Result<usize>) -> isize {
    match callback().and_then(|len| Ok(isize::try_from(len)?)) {
        Ok(len) => len,
        Err(error) => error.to_errno() as isize,
    }
}

/// Runs a callback that returns a pointer or an `ERR_PTR`.
pub(crate) fn pointer<T>(callback: impl FnOnce() -> Result<*mut T>) -> *mut T {
    callback().unwrap_or_else(Error::to_ptr)
}
