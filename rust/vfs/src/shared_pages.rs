// SPDX-License-Identifier: GPL-2.0-only

//! One page cache for files of several mounts that have the same content.
//!
//! The pages belong to an inode of an internal mount, found by a key. A file's inode is pointed at
//! that inode's mapping, so that all who go by it agree with its open files: a uprobe, for one,
//! must find every mapping that has its breakpoint.
//!
//! Each group of mounts has an internal mount, which goes with the last of them. Until then its
//! inodes age like any others, so one that has pages outlasts the files that used it.
//!
//! The `i_private` of each hashed inode of an internal mount is its boxed `Identity`.

use crate::error::status;
use crate::file::OpeningFile;
use crate::inode::Inode;
use crate::{FileSystem, bindings, folio, super_block};
use core::cell::UnsafeCell;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::error::from_err_ptr;
use kernel::ffi::{c_int, c_void};
use kernel::prelude::*;
use kernel::sync::{Arc, Mutex};

/// Names content. Files with equal keys and sizes must have equal bytes.
pub type Key = [u8; 32];

#[derive(PartialEq)]
struct Identity {
    key: Key,
    size: u64,
}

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
        (own, super_block::group::<T>(own))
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

/// Mounts that may share pages.
///
/// # Invariants
///
/// This value owns the internal mount.
pub(crate) struct Group {
    number: usize,
    mount: NonNull<bindings::vfsmount>,
}

// SAFETY: Any task may use and release a mount.
unsafe impl Send for Group {}
// SAFETY: As above.
unsafe impl Sync for Group {}

impl Group {
    fn new(number: usize) -> Result<Self> {
        // SAFETY: The type is static and complete.
        let mount = from_err_ptr(unsafe { bindings::kern_mount(TYPE.0.get()) })?;
        let mount = NonNull::new(mount).ok_or(ENOMEM)?;
        Ok(Self { number, mount })
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Each member's inodes went before it left.
        unsafe { bindings::kern_unmount(self.mount.as_ptr()) }
    }
}

/// The groups of one file system, each with its number of members. A place can be vacant.
pub(crate) struct Groups(Pin<KBox<Mutex<KVec<Place>>>>);

type Place = Option<(Arc<Group>, usize)>;

impl Groups {
    pub(crate) fn new() -> Result<Self> {
        KBox::pin_init(kernel::new_mutex!(KVec::new()), GFP_KERNEL).map(Self)
    }

    /// Adds a member, who must [leave](Self::leave). No lock of the VFS may be held.
    pub(crate) fn join(&self, number: usize) -> Result<Arc<Group>> {
        let mut places = self.0.lock();
        if let Some((group, members)) = places.iter_mut().flatten().find(|it| it.0.number == number)
        {
            *members = members.saturating_add(1);
            return Ok(group.clone());
        }
        let group = Arc::new(Group::new(number)?, GFP_KERNEL)?;
        match places.iter_mut().find(|place| place.is_none()) {
            Some(vacant) => *vacant = Some((group.clone(), 1)),
            None => places.push(Some((group.clone(), 1)), GFP_KERNEL)?,
        }
        Ok(group)
    }

    /// When the last member has left, the number means nothing any more.
    pub(crate) fn leave(&self, group: &Arc<Group>) {
        for place in self.0.lock().iter_mut() {
            place.take_if(|(candidate, members)| {
                *members = members.saturating_sub(Arc::ptr_eq(candidate, group).into());
                *members == 0
            });
        }
    }
}

struct InternalType(UnsafeCell<bindings::file_system_type>);

// SAFETY: Only the VFS touches it, under its own locks.
unsafe impl Sync for InternalType {}

/// It has no owner, or its mount would pin the module that must undo it.
static TYPE: InternalType = InternalType(UnsafeCell::new(bindings::file_system_type {
    name: c"shared_pages".as_ptr().cast(),
    init_fs_context: Some(init_context),
    kill_sb: Some(bindings::kill_anon_super),
    ..bindings::empty()
}));

/// # Safety
///
/// It must be called as `init_fs_context` of [`TYPE`].
unsafe extern "C" fn init_context(fc: *mut bindings::fs_context) -> c_int {
    const OPERATIONS: &bindings::fs_context_operations = &bindings::fs_context_operations {
        get_tree: Some(get_tree),
        ..bindings::empty()
    };
    // SAFETY: The VFS passes a new context.
    unsafe { (*fc).ops = OPERATIONS };
    0
}

/// # Safety
///
/// It must be called as `fs_context_operations::get_tree` of [`TYPE`].
unsafe extern "C" fn get_tree(fc: *mut bindings::fs_context) -> c_int {
    // SAFETY: The VFS passes a live context.
    unsafe { bindings::get_tree_nodev(fc, Some(fill_super)) }
}

/// # Safety
///
/// It must be called as the callback of `get_tree_nodev` in [`get_tree`].
unsafe extern "C" fn fill_super(
    sb: *mut bindings::super_block,
    _: *mut bindings::fs_context,
) -> c_int {
    const OPERATIONS: &bindings::super_operations = &bindings::super_operations {
        destroy_inode: Some(destroy_inode),
        free_inode: Some(bindings::free_inode_nonrcu),
        ..bindings::empty()
    };
    // SAFETY: The superblock is new and locked. `d_make_root` takes over the inode, or null.
    status(|| unsafe {
        (*sb).s_op = OPERATIONS;
        (*sb).s_maxbytes = bindings::SHIM_MAX_LFS_FILESIZE;
        kernel::error::to_result(bindings::super_setup_bdi(sb))?;
        (*sb).s_root = bindings::d_make_root(bindings::new_inode(sb));
        NonNull::new((*sb).s_root).map(drop).ok_or(ENOMEM)
    })
}

/// # Safety
///
/// It must be called as `super_operations::destroy_inode` of the internal mount.
unsafe extern "C" fn destroy_inode(inode: *mut bindings::inode) {
    // SAFETY: The inode is unhashed and unused. Its data is null or the box from `find`.
    unsafe {
        let identity = ptr::replace(&raw mut (*inode).i_private, ptr::null_mut());
        if !identity.is_null() {
            drop(KBox::from_raw(identity.cast::<Identity>()));
        }
    }
}
