// SPDX-License-Identifier: GPL-2.0-only

//! The slab cache of inodes.

use crate::bindings;
use core::mem;
use core::ptr::NonNull;
use kernel::ffi::c_void;
use kernel::prelude::*;

/// The slab cache of one file system's inodes.
///
/// # Invariants
///
/// This value owns the cache.
pub(crate) struct Cache(NonNull<bindings::kmem_cache>);

// SAFETY: The slab allocator does its own locking.
unsafe impl Send for Cache {}
// SAFETY: As above.
unsafe impl Sync for Cache {}

impl Cache {
    /// # Safety
    ///
    /// `I` must start with a `struct inode`.
    pub(crate) unsafe fn new<I>(name: &'static CStr) -> Result<Self> {
        /// # Safety
        ///
        /// It must be called as the constructor of the cache.
        unsafe extern "C" fn construct(object: *mut c_void) {
            // SAFETY: The slab allocator passes a new object, which starts with an inode.
            unsafe { bindings::inode_init_once(object.cast()) }
        }
        const { assert!(mem::align_of::<I>() == mem::align_of::<bindings::inode>()) };
        let size = mem::size_of::<I>().try_into()?;
        // SAFETY: The name is static, and the constructor fits the objects.
        let cache =
            unsafe { bindings::shim_inode_cache_create(name.as_char_ptr(), size, Some(construct)) };
        NonNull::new(cache).map(Self).ok_or(ENOMEM)
    }

    pub(crate) fn as_raw(&self) -> *mut bindings::kmem_cache {
        self.0.as_ptr()
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // SAFETY: By the invariant. The barrier waits for the inodes that RCU has yet to free.
        unsafe {
            bindings::rcu_barrier();
            bindings::kmem_cache_destroy(self.0.as_ptr());
        }
    }
}
