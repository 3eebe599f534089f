// SPDX-License-Identifier: GPL-2.0-only

//! The kernel's error codes.

use crate::alloc::AllocError;
use crate::ffi::c_int;
use core::num::TryFromIntError;

const MAX_ERRNO: c_int = 4095;

/// # Invariants
///
/// The code is from `-MAX_ERRNO` to -1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error(c_int);

/// The result of most functions.
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

/// The codes that we name. They are the same on x86-64 and arm64.
pub mod code {
    use super::Error;

    pub const ENOENT: Error = Error(-2);
    pub const EINTR: Error = Error(-4);
    pub const EIO: Error = Error(-5);
    pub const ENXIO: Error = Error(-6);
    pub const E2BIG: Error = Error(-7);
    pub const ECHILD: Error = Error(-10);
    pub const ENOMEM: Error = Error(-12);
    pub const EACCES: Error = Error(-13);
    pub const EBUSY: Error = Error(-16);
    pub const ENOTDIR: Error = Error(-20);
    pub const EINVAL: Error = Error(-22);
    pub const EROFS: Error = Error(-30);
    pub const ERANGE: Error = Error(-34);
    pub const ENOPARAM: Error = Error(-519);
}

impl Error {
    /// The error for a negative code; `EINVAL` if that is none.
    pub fn from_errno(code: c_int) -> Self {
        if (-MAX_ERRNO..0).contains(&code) {
            Self(code)
        } else {
            code::EINVAL
        }
    }

    /// The negative code.
    pub fn to_errno(self) -> c_int {
        self.0
    }

    /// C's `ERR_PTR`.
    pub fn to_ptr<T>(self) -> *mut T {
        core::ptr::without_provenance_mut(self.0 as usize)
    }
}

impl From<AllocError> for Error {
    fn from(_: AllocError) -> Self {
        code::ENOMEM
    }
}

impl From<TryFromIntError> for Error {
    fn from(_: TryFromIntError) -> Self {
        code::EINVAL
    }
}

/// Takes a status that is negative on failure.
pub fn to_result(status: c_int) -> Result {
    if status < 0 {
        Err(Error::from_errno(status))
    } else {
        Ok(())
    }
}

/// Takes a pointer that may be an `ERR_PTR`.
pub fn from_err_ptr<T>(pointer: *mut T) -> Result<*mut T> {
    match c_int::try_from(pointer.addr() as isize) {
        Ok(code) if (-MAX_ERRNO..0).contains(&code) => Err(Error(code)),
        _ => Ok(pointer),
    }
}
