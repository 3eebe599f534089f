// SPDX-License-Identifier: GPL-2.0-only

//! Keys in the kernel's keyrings.
//!
//! C header: [`include/keys/user-type.h`](srctree/include/keys/user-type.h)

use crate::backing::Mounter;
use crate::bindings;
use kernel::error::to_result;
use kernel::prelude::*;

/// Finds a key of type `user` or `logon` in the mounter's keyrings, and returns its length.
///
/// It copies as much as fits into `buffer`. It never calls out to user space.
pub fn read(_: &Mounter, description: &[u8], buffer: &mut [u8]) -> Result<usize> {
    // SAFETY: Both slices come with their lengths.
    let len = unsafe {
        bindings::shim_read_key(
            description.as_ptr(),
            description.len(),
            buffer.as_mut_ptr(),
            buffer.len(),
        )
    };
    to_result(len).map(|()| len as usize)
}
