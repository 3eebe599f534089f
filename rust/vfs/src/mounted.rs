// SPDX-License-Identifier: GPL-2.0-only

//! What a superblock's `s_fs_info` holds, from its setting up until the last inode is gone.

use crate::fs_type::Common;
use crate::page_group::Group;
use crate::super_block::SuperParams;
use crate::work::Disposable;
use crate::{bindings, task};
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;

/// A file system, from its making to its end. The fields are dropped in order.
pub(crate) struct Mounted<T: Send + 'static> {
    group: Option<Arc<Group>>,
    pub(crate) file_system: T,
    end: End,
}

impl<T: Send + 'static> Mounted<T> {
    /// # Safety
    ///
    /// `kind` must be a registered type, and its module must be pinned.
    pub(crate) unsafe fn new(
        kind: *mut bindings::file_system_type,
        file_system: T,
        params: &SuperParams,
    ) -> Result<KBox<Disposable<Self>>> {
        let reached = Arc::new(AtomicU32::new(0), GFP_KERNEL)?;
        // SAFETY: By the contract.
        let common = unsafe {
            bindings::shim_module_get((*kind).owner);
            Common::of(kind)
        };
        let mounted = Self {
            group: None,
            file_system,
            end: End { kind, reached },
        };
        let mut mounted = KBox::new(Disposable::new(mounted), GFP_KERNEL)?;
        if let Some(number) = params.sharing_group {
            mounted.group = Some(common.groups.join(number)?);
        }
        Ok(mounted)
    }

    /// A word that turns from 0 to 1 once this value has been dropped.
    pub(crate) fn end(&self) -> Arc<AtomicU32> {
        self.end.reached.clone()
    }
}

impl<T: Send + 'static> Drop for Mounted<T> {
    fn drop(&mut self) {
        if let Some(group) = &self.group {
            // SAFETY: `end` pins the type's module.
            unsafe { Common::of(self.end.kind) }.groups.leave(group);
        }
    }
}

/// Tells when a mount has been dropped.
///
/// # Invariants
///
/// This value owns a reference to the module of `kind`.
struct End {
    kind: *mut bindings::file_system_type,
    reached: Arc<AtomicU32>,
}

// SAFETY: Any task may drop a reference to a module.
unsafe impl Send for End {}

impl Drop for End {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Unloading waits for the worker that runs the rest of this.
        unsafe { bindings::shim_module_put((*self.kind).owner) };
        self.reached.store(1, Ordering::Release);
        task::wake_all(&self.reached);
    }
}

/// # Safety
///
/// `sb` must be a superblock that was set up for `T`, and be active or have a live inode
/// for `'a`.
unsafe fn mounted<'a, T: Send + 'static>(sb: *mut bindings::super_block) -> &'a Mounted<T> {
    // SAFETY: By the contract, `kill` has not yet taken it.
    unsafe { &*(*sb).s_fs_info.cast::<Disposable<Mounted<T>>>() }
}

/// # Safety
///
/// As for [`mounted`].
pub(crate) unsafe fn data<'a, T: Send + 'static>(sb: *mut bindings::super_block) -> &'a T {
    // SAFETY: By the contract.
    &unsafe { mounted::<T>(sb) }.file_system
}

/// # Safety
///
/// As for [`mounted`].
pub(crate) unsafe fn group<'a, T: Send + 'static>(
    sb: *mut bindings::super_block,
) -> Option<&'a Group> {
    // SAFETY: By the contract.
    unsafe { mounted::<T>(sb) }.group.as_deref()
}
