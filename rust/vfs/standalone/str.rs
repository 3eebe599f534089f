// SPDX-License-Identifier: GPL-2.0-only

//! C strings, whose `char` is a `u8` on every architecture.

use crate::error::{Result, code::EINVAL};
use crate::ffi::c_char;
use core::{ffi, ptr};

/// Bytes that end with their only NUL.
#[repr(transparent)]
pub struct CStr(ffi::CStr);

impl CStr {
    const fn wrap(text: &ffi::CStr) -> &Self {
        // SAFETY: `Self` is transparent.
        unsafe { &*(ptr::from_ref(text) as *const Self) }
    }

    /// For [`c_str!`](crate::c_str), which calls it while compiling.
    #[doc(hidden)]
    pub const fn literal(text: &str) -> &Self {
        match ffi::CStr::from_bytes_with_nul(text.as_bytes()) {
            Ok(text) => Self::wrap(text),
            Err(_) => panic!("a C string cannot have a NUL inside"),
        }
    }

    /// Checks that the bytes are such a string.
    pub fn from_bytes_with_nul(bytes: &[u8]) -> Result<&Self> {
        ffi::CStr::from_bytes_with_nul(bytes)
            .map(Self::wrap)
            .map_err(|_| EINVAL)
    }

    /// # Safety
    ///
    /// `text` must be a C string that does not change for `'a`.
    pub unsafe fn from_char_ptr<'a>(text: *const c_char) -> &'a Self {
        // SAFETY: By the contract.
        Self::wrap(unsafe { ffi::CStr::from_ptr(text.cast()) })
    }

    /// The string for C.
    pub const fn as_char_ptr(&self) -> *const c_char {
        self.0.as_ptr().cast()
    }

    /// The bytes before the NUL.
    pub const fn as_bytes(&self) -> &[u8] {
        self.0.to_bytes()
    }
}

/// Makes a `&'static CStr` of a string literal.
#[macro_export]
macro_rules! c_str {
    ($text:expr) => {
        const { $crate::str::CStr::literal(concat!($text, "\0")) }
    };
}
