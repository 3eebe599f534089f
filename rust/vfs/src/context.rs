// SPDX-License-Identifier: GPL-2.0-only

//! The log that tells the mounter what went wrong.
//!
//! C header: [`include/linux/fs_context.h`](srctree/include/linux/fs_context.h)

use crate::backing::Mounter;
use crate::log::Line;
use crate::{bindings, text};
use core::fmt;
use kernel::ffi::c_int;
use kernel::prelude::*;

/// Where a mount that fails says why.
///
/// # Invariants
///
/// The pointer is a live `fs_context`. Callbacks only lend the value out.
pub struct MountLog(pub(crate) *mut bindings::fs_context);

impl MountLog {
    /// Sends one line to the mount API's log and to the kernel's, and returns `error`.
    ///
    /// The line is not escaped.
    pub fn fail(&self, error: Error, line: fmt::Arguments<'_>) -> Error {
        // SAFETY: The context is live by the invariant, and the line comes with its length.
        let print = |text, len| unsafe { bindings::shim_mount_error(self.0, text, len) };
        // The mount API's log takes a longer line than the kernel's.
        match text::format(line) {
            Ok(whole) => print(whole.as_ptr(), whole.len() as c_int),
            Err(_) => Line::with(line, &print),
        }
        error
    }

    /// The task that is mounting, which is the current one.
    pub fn mounter(&self) -> &Mounter {
        &Mounter::CURRENT
    }
}
