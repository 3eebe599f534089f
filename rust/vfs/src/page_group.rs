// SPDX-License-Identifier: GPL-2.0-only

//! The internal mounts that own shared pages.
//!
//! Each group of mounts has an internal mount, which goes with the last of them. Until then its
//! inodes age like any others, so one that has pages outlasts the files that used it.
//!
//! The `i_private` of each hashed inode of an internal mount is its boxed `Identity`.

use crate::bindings;
use crate::error::status;
use core::cell::UnsafeCell;
use core::ptr::{self, NonNull};
use kernel::error::from_err_ptr;
use kernel::ffi::c_int;
use kernel::prelude::*;
use kernel::sync::{Arc, Mutex};

/// Names content. Files with equal keys and sizes must have equal bytes.
pub type Key = [u8; 32];

#[derive(PartialEq)]
pub(crate) struct Identity {
    pub(crate) key: Key,
    pub(crate) size: u64,
}

/// Mounts that may share pages.
///
/// # Invariants
///
/// This value owns the internal mount.
pub(crate) struct Group {
    number: usize,
    pub(crate) mount: NonNull<bindings::vfsmount>,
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
    // SAFETY: The inode is unhashed and unused. Its data is null or its box.
    unsafe {
        let identity = ptr::replace(&raw mut (*inode).i_private, ptr::null_mut());
        if !identity.is_null() {
            drop(KBox::from_raw(identity.cast::<Identity>()));
        }
    }
}
