// SPDX-License-Identifier: GPL-2.0-only

//! Reading a small file of the host, whatever root and mount namespace the current task has.
//!
//! C header: [`include/linux/kernel_read_file.h`](srctree/include/linux/kernel_read_file.h)

use crate::{bindings, text};
use core::{ptr, slice};
use kernel::ffi::c_int;
use kernel::prelude::*;

/// Lends `read` the whole file at `path` under the root of the first process.
///
/// Gives `EFBIG` past `max_len`, `EINVAL` if it is empty or not regular, and `ETXTBSY` while it is
/// open for writing.
pub fn with_content<T>(path: &str, max_len: usize, read: impl FnOnce(&[u8]) -> T) -> Result<T> {
    let path = text::format(format_args!("{path}\0"))?;
    let path = CStr::from_bytes_with_nul(&path)?;
    let mut buffer = ptr::null_mut();
    // SAFETY: `path` is a C string, and a null `buffer` asks for a new one.
    let len = unsafe { bindings::shim_read_host_file(path.as_char_ptr(), &mut buffer, max_len) };
    let len = usize::try_from(len).map_err(|_| Error::from_errno(len as c_int))?;
    // SAFETY: On success `buffer` is ours, from `vmalloc`, and starts with `len` bytes of the file.
    unsafe {
        let outcome = read(slice::from_raw_parts(buffer.cast(), len));
        bindings::shim_vfree(buffer);
        Ok(outcome)
    }
}
