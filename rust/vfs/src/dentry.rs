// SPDX-License-Identifier: GPL-2.0-only

//! Dentries.
//!
//! C header: [`include/linux/dcache.h`](srctree/include/linux/dcache.h)

use crate::bindings;
use kernel::error::from_err_ptr;
use kernel::prelude::*;
use kernel::types::Opaque;

/// A name in a read-only file system.
///
/// # Invariants
///
/// References exist only while the dentry is in use.
#[repr(transparent)]
pub struct Dentry(Opaque<bindings::dentry>);

impl Dentry {
    /// # Safety
    ///
    /// `raw` must stay in use for `'a`.
    pub(crate) unsafe fn from_raw<'a>(raw: *mut bindings::dentry) -> &'a Self {
        // SAFETY: `Self` is transparent.
        unsafe { &*raw.cast() }
    }

    /// The path from the root of the file system, written into `buffer`.
    ///
    /// A dentry that was found by a file handle may have none, which gives `ENOENT`.
    pub fn path<'a>(&self, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        // SAFETY: By the invariant.
        if !unsafe { bindings::shim_dentry_is_connected(self.0.get()) } {
            return Err(ENOENT);
        }
        let len = buffer.len().try_into()?;
        // SAFETY: By the invariant, and `buffer` has `len` bytes.
        let start = from_err_ptr(unsafe {
            bindings::dentry_path_raw(self.0.get(), buffer.as_mut_ptr(), len)
        })?;
        // The path ends the buffer, followed by a NUL.
        let path = buffer.get(start.addr().wrapping_sub(buffer.as_ptr().addr())..);
        Ok(path.and_then(<[u8]>::split_last).ok_or(EINVAL)?.1)
    }

    /// Like [`Dentry::path`], for the entry `name` of this directory.
    pub fn path_of<'a>(&self, name: &[u8], buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        let room = buffer.len().checked_sub(name.len()).ok_or(ERANGE)?;
        let (head, tail) = buffer.split_at_mut_checked(room).ok_or(ERANGE)?;
        tail.iter_mut().zip(name).for_each(|(to, from)| *to = *from);
        let len = match self.path(head)? {
            b"/" => 0,
            path => path.len(),
        };
        // The slash takes the place of the NUL.
        *head.last_mut().ok_or(ERANGE)? = b'/';
        buffer
            .get(room.wrapping_sub(len).wrapping_sub(1)..)
            .ok_or(ERANGE)
    }
}
