// SPDX-License-Identifier: GPL-2.0-only

//! File handles, for `open_by_handle_at`, NFS and overlayfs's index.
//!
//! A handle is a 64-bit inode number and a generation of 0, and optionally the same of its parent.
//!
//! C header: [`include/linux/exportfs.h`](srctree/include/linux/exportfs.h)

use super::inode;
use crate::error::{errno, pointer};
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use kernel::ffi::c_int;
use kernel::prelude::*;

/// One inode in a handle.
type Words = [u32; 3];

/// The type and the words of a handle: `FILEID_INO64_GEN` and `FILEID_INO64_GEN_PARENT`.
const ALONE: (c_int, c_int) = (0x81, 3);
const WITH_PARENT: (c_int, c_int) = (0x82, 6);

/// The VFS calls these on an active superblock of `T`.
pub(crate) struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    pub(crate) const TABLE: bindings::export_operations = bindings::export_operations {
        encode_fh: Some(Self::encode),
        fh_to_dentry: Some(Self::decode::<0>),
        fh_to_parent: Some(Self::decode::<1>),
        get_parent: Some(Self::parent),
        ..bindings::empty()
    };

    /// # Safety
    ///
    /// It must be called as `export_operations::encode_fh`.
    unsafe extern "C" fn encode(
        inode: *mut bindings::inode,
        handle: *mut u32,
        len: *mut c_int,
        parent: *mut bindings::inode,
    ) -> c_int {
        let (kind, needed) = if parent.is_null() { ALONE } else { WITH_PARENT };
        // SAFETY: `len` says how many words `handle` has room for, and the inodes are in use.
        unsafe {
            if len.replace(needed) < needed {
                return bindings::FILEID_INVALID as c_int;
            }
            for (index, inode) in [inode, parent]
                .into_iter()
                .enumerate()
                .filter(|(_, inode)| !inode.is_null())
            {
                let ino = (*inode).i_ino as u64;
                handle
                    .cast::<Words>()
                    .add(index)
                    .write([ino as u32, (ino >> 32) as u32, 0]);
            }
        }
        kind
    }

    /// Finds the handle's inode (0) or its parent (1). A user can make up any handle.
    ///
    /// # Safety
    ///
    /// It must be called as `export_operations::fh_to_dentry` or `fh_to_parent`.
    unsafe extern "C" fn decode<const WHICH: usize>(
        sb: *mut bindings::super_block,
        handle: *mut bindings::fid,
        len: c_int,
        kind: c_int,
    ) -> *mut bindings::dentry {
        let fits = |(wanted, needed)| kind == wanted && len >= needed;
        pointer(|| {
            if !(fits(WITH_PARENT) || WHICH == 0 && fits(ALONE)) {
                return Err(errno(bindings::ESTALE));
            }
            // SAFETY: The handle has `len` words, which the check above found enough.
            let [low, high, _] = unsafe { handle.cast::<Words>().add(WHICH).read_unaligned() };
            // SAFETY: The superblock is active.
            unsafe { Self::dentry(sb, u64::from(high) << 32 | u64::from(low)) }
        })
    }

    /// # Safety
    ///
    /// It must be called as `export_operations::get_parent`.
    unsafe extern "C" fn parent(child: *mut bindings::dentry) -> *mut bindings::dentry {
        // SAFETY: The dentry is positive, and holds its inode and its superblock.
        pointer(|| unsafe {
            Self::dentry((*child).d_sb, T::parent(Inode::from_raw((*child).d_inode))?)
        })
    }

    /// # Safety
    ///
    /// `sb` must be an active superblock of `T`.
    unsafe fn dentry(sb: *mut bindings::super_block, ino: u64) -> Result<*mut bindings::dentry> {
        // SAFETY: By the contract.
        match unsafe { inode::get::<T>(sb, ino) } {
            // SAFETY: This takes over the reference.
            Ok(inode) => Ok(unsafe { bindings::d_obtain_alias(inode) }),
            Err(error) if error == ENOENT => Err(errno(bindings::ESTALE)),
            Err(error) => Err(error),
        }
    }
}
