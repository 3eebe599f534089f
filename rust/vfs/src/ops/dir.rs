// SPDX-License-Identifier: GPL-2.0-only

//! Open directories.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use super::file;
use crate::dentry::Dentry;
use crate::dir::DirEmitter;
use crate::error::status;
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use kernel::ffi::c_int;

/// The VFS calls these with an open directory of `T`.
pub(crate) struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    pub(crate) const TABLE: bindings::file_operations = bindings::file_operations {
        open: Some(file::open::<T>),
        llseek: Some(bindings::generic_file_llseek),
        read: Some(bindings::generic_read_dir),
        fsync: Some(bindings::noop_fsync),
        iterate_shared: Some(Self::iterate),
        ..bindings::empty()
    };

    /// # Safety
    ///
    /// It must be called as `file_operations::iterate_shared`.
    unsafe extern "C" fn iterate(
        file: *mut bindings::file,
        context: *mut bindings::dir_context,
    ) -> c_int {
        status(|| {
            // SAFETY: Both are live for the call.
            if !unsafe { bindings::shim_dir_emit_dots(file, context) } {
                return Ok(());
            }
            // SAFETY: The open file holds its inode and its path.
            let (dir, dentry) = unsafe {
                (
                    Inode::<T>::from_raw((*file).f_inode),
                    Dentry::from_raw(bindings::shim_file_dentry(file)),
                )
            };
            // INVARIANT: The dots were emitted above.
            T::read_dir(dir, &mut DirEmitter { context, dentry })
        })
    }
}
