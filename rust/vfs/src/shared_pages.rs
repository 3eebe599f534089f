// SPDX-License-Identifier: GPL-2.0-only

//! One page cache for files of several mounts that have the same content.
//!
//! The pages belong to an inode of an internal mount, found by a key. A file's inode is pointed at
//! that inode's mapping, so that all who go by it agree with its open files: a uprobe, for one,
//! must find every mapping that has its breakpoint.

use crate::file::OpeningFile;
use crate::inode::Inode;
use crate::ops::folio;
use crate::page_group::Identity;
use crate::{FileSystem, bindings, mounted};
use core::ptr::NonNull;
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::ffi::{c_int, c_void};
use kernel::prelude::*;

pub use crate::page_group::Key;

impl<T: FileSystem> OpeningFile<'_, T> {
    /// Makes a regular file read and map the pages of all files in its mount's group that were given
    /// the same key. That lasts for the life of the cached inode, so `key` is asked for only once.
    pub fn share_pages(&mut self, key: impl FnOnce() -> Result<Key>) -> Result {
        let inode = self.inode();
        let mut shared = inode.shared.load(Ordering::Acquire);
        if shared.is_null() {
            let found = find(inode, key()?)?;
            shared = match inode.shared.compare_exchange(
                shared,
                found,
                Ordering::AcqRel,
                Ordering::Acquire,
            ) {
                Ok(_) => found,
                Err(earlier) => {
                    // SAFETY: `find` gave us this reference, and another opener was faster.
                    unsafe { bindings::iput(found) };
                    earlier
                }
            };
        }
        // SAFETY: Nobody uses the file yet. It holds its inode, which holds `shared`. Whoever reads
        // the inode's pointer meanwhile gets a mapping that lives as long as the inode.
        unsafe {
            let mapping = (*shared).i_mapping;
            AtomicPtr::from_ptr(&raw mut (*inode.as_raw()).i_mapping)
                .store(mapping, Ordering::Release);
            (*self.raw).f_mapping = mapping;
        }
        Ok(())
    }
}

/// Returns a reference to the shared inode for a file's content.
fn find<T: FileSystem>(file: &Inode<T>, key: Key) -> Result<*mut bindings::inode> {
    /// # Safety
    ///
    /// It must be called as `test` by the `iget5_locked` below.
    unsafe extern "C" fn test(inode: *mut bindings::inode, wanted: *mut c_void) -> c_int {
        // SAFETY: The inode is hashed, and `wanted` is the identity from below.
        unsafe { *(*inode).i_private.cast::<Identity>() == *wanted.cast::<Identity>() }.into()
    }
    /// # Safety
    ///
    /// It must be called as `set` by the `iget5_locked` below.
    unsafe extern "C" fn set(inode: *mut bindings::inode, wanted: *mut c_void) -> c_int {
        // SAFETY: The inode is new, and takes over the box.
        unsafe { (*inode).i_private = wanted };
        0
    }

    // SAFETY: The inode is in use.
    let (own, group) = unsafe {
        let own = (*file.as_raw()).i_sb;
        (own, mounted::group::<T>(own))
    };
    let group = group.filter(|_| file.is_regular()).ok_or(EINVAL)?;
    let hash = key.first_chunk().copied().map_or(0, u64::from_ne_bytes);
    let wanted = KBox::into_raw(KBox::new(
        Identity {
            key,
            size: file.size(),
        },
        GFP_KERNEL,
    )?);
    // SAFETY: The group outlives the inodes of `file`'s mount. A new inode is ours until it is
    // unlocked. Only a new inode has taken the box.
    unsafe {
        let sb = (*group.mount.as_ptr()).mnt_sb;
        let inode = bindings::iget5_locked(sb, hash as _, Some(test), Some(set), wanted.cast());
        if inode.is_null() || !bindings::shim_inode_is_new(inode) {
            drop(KBox::from_raw(wanted));
            return Ok(NonNull::new(inode).ok_or(ENOMEM)?.as_ptr());
        }
        // Readahead takes its limits from the device of the inode that owns the pages.
        (*(*sb).s_bdi).ra_pages = (*(*own).s_bdi).ra_pages;
        (*(*sb).s_bdi).io_pages = (*(*own).s_bdi).io_pages;
        (*inode).i_mode = bindings::S_IFREG as _;
        (*inode).i_size = file.size() as i64;
        folio::set_operations::<T>(inode);
        bindings::unlock_new_inode(inode);
        Ok(inode)
    }
}
