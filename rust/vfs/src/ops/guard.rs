// SPDX-License-Identifier: GPL-2.0-only

//! Asking a guarded mount about what the VFS would otherwise answer from its caches.
//!
//! C header: [`include/linux/dcache.h`](srctree/include/linux/dcache.h)

use crate::dentry::Dentry;
use crate::error::{pointer, status};
use crate::fs::Action;
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use kernel::ffi::{c_char, c_int, c_uint};
use kernel::prelude::*;

/// The VFS calls these on a mount of `T` that is guarded.
pub(crate) struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    pub(crate) const DENTRIES: &bindings::shim_dentry_operations =
        &bindings::shim_dentry_operations {
            operations: bindings::dentry_operations {
                d_revalidate: Some(bindings::shim_revalidate),
                ..bindings::empty()
            },
            permit: Some(Self::revisit),
        };

    /// # Safety
    ///
    /// `dentry` must be a positive dentry of `T` that is in use.
    unsafe fn permit(action: Action<'_>, dentry: *mut bindings::dentry) -> Result {
        // SAFETY: By the contract; the dentry holds its inode.
        let (inode, name) = unsafe {
            (
                Inode::<T>::from_raw((*dentry).d_inode),
                Dentry::from_raw(dentry),
            )
        };
        inode.mount().permit(action, name, inode.ino())
    }

    /// A refusal is an error, not a stale dentry: that stays, with the mounts on it, for others.
    /// overlayfs passes on the question for each of its own dentries.
    ///
    /// # Safety
    ///
    /// It must be called as `shim_dentry_operations::permit`.
    unsafe extern "C" fn revisit(dentry: *mut bindings::dentry) -> c_int {
        // SAFETY: The shim passes only positive dentries, and none in an RCU walk.
        status(|| unsafe { Self::permit(Action::Lookup, dentry) })
    }

    /// # Safety
    ///
    /// It must be called as `inode_operations::getattr`.
    pub(crate) unsafe extern "C" fn getattr(
        idmap: bindings::compat_idmap_ptr,
        path: *const bindings::path,
        stat: *mut bindings::kstat,
        mask: u32,
        _: c_uint,
    ) -> c_int {
        // SAFETY: The VFS holds the path, and `stat` is ours to fill.
        status(|| unsafe {
            let dentry = (*path).dentry;
            Self::permit(Action::Stat, dentry)?;
            bindings::shim_fill_attributes(idmap, mask, (*dentry).d_inode, stat);
            Ok(())
        })
    }

    /// # Safety
    ///
    /// It must be called as `inode_operations::get_link`.
    pub(crate) unsafe extern "C" fn get_link(
        dentry: *mut bindings::dentry,
        inode: *mut bindings::inode,
        _: *mut bindings::delayed_call,
    ) -> *const c_char {
        pointer(|| {
            if dentry.is_null() {
                return Err(ECHILD);
            }
            // SAFETY: With a dentry this is no RCU walk, so the VFS holds both.
            unsafe {
                Self::permit(Action::ReadLink, dentry)?;
                Ok(Inode::<T>::from_raw(inode).link)
            }
        })
    }
}
