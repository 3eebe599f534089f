// SPDX-License-Identifier: GPL-2.0-only

//! Listing directories.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::attributes::Kind;
use crate::bindings;
use crate::dentry::Dentry;
use kernel::ffi::c_uint;

/// The positions that `.` and `..` take, ahead of the file system's own.
const DOTS: i64 = 2;

/// Takes the entries of a directory to whoever reads it.
///
/// # Invariants
///
/// `context` is that of a running `iterate_shared`, and its position is past the dots.
pub struct DirEmitter<'a> {
    pub(crate) context: *mut bindings::dir_context,
    pub(crate) dentry: &'a Dentry,
}

impl<'a> DirEmitter<'a> {
    /// The name by which the directory was opened.
    pub fn dentry(&self) -> &'a Dentry {
        self.dentry
    }

    /// Where the listing goes on: 0, a `next` given to [`Self::emit`], or any value after a seek.
    pub fn position(&self) -> u64 {
        // SAFETY: By the invariant.
        unsafe { (*self.context).pos }.wrapping_sub(DOTS) as u64
    }

    /// Offers an entry, and the position after it. Returns false if the reader wants no more.
    #[must_use]
    pub fn emit(&mut self, name: &[u8], ino: u64, kind: Kind, next: u64) -> bool {
        let (Ok(len), Some(next)) = (name.len().try_into(), DOTS.checked_add_unsigned(next)) else {
            return false;
        };
        // A `d_type` is the type bits of the mode.
        let d_type = kind as c_uint >> 12;
        // SAFETY: By the invariant; the actor reads `len` bytes of the name.
        unsafe {
            let context = self.context;
            let taken = (*context).actor.is_some_and(|actor| {
                actor(context, name.as_ptr(), len, (*context).pos, ino, d_type)
            });
            if taken {
                (*context).pos = next;
            }
            taken
        }
    }
}
