// SPDX-License-Identifier: GPL-2.0-only

//! Lines in the kernel's log. They are not escaped.

use crate::{FileSystem, bindings};
use core::{fmt, ptr};

fn print<T: FileSystem>(is_error: bool, line: fmt::Arguments<'_>) {
    // SAFETY: The name is a C string, and `%pA` takes a `fmt::Arguments`.
    unsafe { bindings::shim_log(T::NAME.as_char_ptr(), is_error, ptr::from_ref(&line).cast()) }
}

/// Reports an error that any user can provoke again, so at a limited rate.
pub fn error<T: FileSystem>(line: fmt::Arguments<'_>) {
    print::<T>(true, line);
}

/// Reports a line whose rate the caller limits.
pub fn info<T: FileSystem>(line: fmt::Arguments<'_>) {
    print::<T>(false, line);
}
