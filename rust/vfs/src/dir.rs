// SPDX-License-Identifier: GPL-2.0-only

//! Looking up and listing directories.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::error::{errno, pointer, status};
use crate::inode::{self, Inode, Kind};
use crate::{FileSystem, bindings, file};
use core::marker::PhantomData;
use core::{ptr, slice};
use kernel::ffi::{c_int, c_uint};

/// The positions that `.` and `..` take, ahead of the file system's own.
const DOTS: i64 = 2;

/// Takes the entries of a directory to whoever reads it.
///
/// # Invariants
///
/// `context` is that of a running `iterate_shared`, and its position is past the dots.
pub struct DirEmitter<'a> {
    context: *mut bindings::dir_context,
    _call: PhantomData<&'a mut ()>,
}

impl DirEmitter<'_> {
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

/// # Safety
///
/// It must be called as `inode_operations::lookup` of a directory of `T`.
pub(crate) unsafe extern "C" fn lookup<T: FileSystem>(
    dir: *mut bindings::inode,
    dentry: *mut bindings::dentry,
    _flags: c_uint,
) -> *mut bindings::dentry {
    pointer(|| {
        let mut len = 0;
        // SAFETY: The VFS holds the directory, and the name of a dentry in lookup is stable.
        let (parent, name) = unsafe {
            let name = bindings::shim_dentry_name(dentry, &mut len);
            (
                Inode::<T>::from_raw(dir),
                slice::from_raw_parts(name, len as usize),
            )
        };
        if len > bindings::NAME_MAX {
            return Err(errno(bindings::ENAMETOOLONG));
        }
        let child = match T::lookup(parent, name)? {
            // SAFETY: The directory is in use, so its superblock is not dying.
            Some(ino) => unsafe { inode::get::<T>((*dir).i_sb, ino) }?,
            None => ptr::null_mut(),
        };
        // SAFETY: This takes over the reference; null makes the dentry negative.
        Ok(unsafe { bindings::d_splice_alias(child, dentry) })
    })
}

/// The VFS calls these with an open directory of `T`.
pub(crate) struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    pub(crate) const TABLE: bindings::file_operations = bindings::file_operations {
        open: Some(file::open::<T>),
        llseek: Some(bindings::generic_file_llseek),
        read: Some(bindings::generic_read_dir),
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
            // SAFETY: The open file holds its inode.
            let dir = unsafe { Inode::<T>::from_raw((*file).f_inode) };
            T::read_dir(
                dir,
                &mut DirEmitter {
                    context,
                    _call: PhantomData,
                },
            )
        })
    }
}
