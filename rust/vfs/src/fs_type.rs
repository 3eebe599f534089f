// SPDX-License-Identifier: GPL-2.0-only

//! A `file_system_type`, and what hangs from it.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::bindings;
use crate::inode_cache::Cache;
use crate::page_group::Groups;
use crate::work::Workers;
use core::cell::UnsafeCell;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};

/// Room for a registered file system. It must be a `static`, because lockdep's keys live in it.
///
/// # Invariants
///
/// Only one registration writes to it, and only before it registers it.
#[repr(C)]
pub struct FileSystemType {
    pub(crate) raw: UnsafeCell<bindings::file_system_type>,
    /// The registration's `Registered`.
    pub(crate) registered: AtomicPtr<()>,
}

// SAFETY: By the invariant; once registered, the VFS guards `raw` with its own locks.
unsafe impl Sync for FileSystemType {}

impl FileSystemType {
    /// Room that is not yet in use.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            raw: UnsafeCell::new(bindings::empty()),
            registered: AtomicPtr::new(ptr::null_mut()),
        }
    }
}

/// What this crate keeps for all mounts of one type. Its fields are dropped in order.
pub(crate) struct Common {
    /// Drops each mount.
    pub(crate) undertakers: Workers,
    pub(crate) groups: Groups,
    pub(crate) inodes: Cache,
}

impl Common {
    /// # Safety
    ///
    /// `raw` must be a registered [`FileSystemType`], and its module must be pinned for `'a`.
    pub(crate) unsafe fn of<'a>(raw: *mut bindings::file_system_type) -> &'a Self {
        // SAFETY: By the contract, and every `Registered` starts with a `Self`.
        unsafe { &*registered(raw).cast() }
    }
}

/// The same with what the file system itself keeps, which is dropped last.
#[repr(C)]
pub(crate) struct Registered<G> {
    pub(crate) common: Common,
    pub(crate) global: G,
}

impl<G> Registered<G> {
    /// # Safety
    ///
    /// As for [`Common::of`], and the type must have been registered with a `G`.
    pub(crate) unsafe fn of<'a>(raw: *mut bindings::file_system_type) -> &'a Self {
        // SAFETY: By the contract.
        unsafe { &*registered(raw).cast() }
    }
}

/// # Safety
///
/// As for [`Common::of`].
unsafe fn registered(raw: *mut bindings::file_system_type) -> *const () {
    // SAFETY: `raw` starts a static `FileSystemType`, whose registration goes with the module.
    let room = unsafe { &*raw.cast::<FileSystemType>() };
    room.registered.load(Ordering::Relaxed)
}
