// SPDX-License-Identifier: GPL-2.0-only

//! Lines in the kernel's log. They are not escaped.

use crate::bindings;
use core::fmt::{self, Write};
use kernel::ffi::c_int;
use kernel::prelude::*;

/// As much of a line as the log would keep. It needs no allocation, whose failure it may report.
pub(crate) struct Line {
    bytes: [u8; 960],
    len: usize,
}

impl Line {
    /// Lends the formatted line to `print`, as a start and a length.
    #[cold]
    #[inline(never)]
    pub(crate) fn with(text: fmt::Arguments<'_>, print: &dyn Fn(*const u8, c_int)) {
        let mut line = Self {
            bytes: [0; 960],
            len: 0,
        };
        let _ = line.write_fmt(text);
        print(line.bytes.as_ptr(), line.len as c_int);
    }
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.bytes.get_mut(self.len..).unwrap_or_default();
        for (to, from) in room.iter_mut().zip(text.bytes()) {
            *to = from;
            self.len = self.len.wrapping_add(1);
        }
        Ok(())
    }
}

fn print(prefix: &CStr, is_error: bool, line: fmt::Arguments<'_>) {
    // SAFETY: The prefix is a C string, and the line comes with its length.
    Line::with(line, &|text, len| unsafe {
        bindings::shim_log(prefix.as_char_ptr(), is_error, text, len)
    });
}

/// Reports an error that any user can provoke again, so at a limited rate.
pub fn error(prefix: &CStr, line: fmt::Arguments<'_>) {
    print(prefix, true, line);
}

/// Reports a line whose rate the caller limits.
pub fn info(prefix: &CStr, line: fmt::Arguments<'_>) {
    print(prefix, false, line);
}
