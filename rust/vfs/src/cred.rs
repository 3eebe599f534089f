// SPDX-License-Identifier: GPL-2.0-only

//! Credentials.
//!
//! C header: [`include/linux/cred.h`](srctree/include/linux/cred.h)

use crate::bindings;

/// A task's credentials at some moment, kept for later.
///
/// # Invariants
///
/// This value owns a reference to the pointer.
pub struct Credentials(*const bindings::cred);

// SAFETY: Published credentials are immutable, and any task may drop a reference.
unsafe impl Send for Credentials {}
// SAFETY: As above.
unsafe impl Sync for Credentials {}

impl Credentials {
    /// Those that the current task acts with.
    pub fn current() -> Self {
        // SAFETY: This returns a new reference.
        Self(unsafe { bindings::shim_get_current_cred() })
    }

    #[cfg(feature = "kunit")]
    pub(crate) fn as_raw(&self) -> *const bindings::cred {
        self.0
    }

    /// Runs `job` with these credentials in place of the current task's.
    ///
    /// A closure, unlike a guard, cannot be leaked or be ended out of order.
    pub fn apply<R>(&self, job: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant; the same task reverts below.
        let own = unsafe { bindings::shim_override_creds(self.0) };
        let result = job();
        // SAFETY: `own` is from the override above, and all later ones are undone.
        unsafe { bindings::shim_revert_creds(own) };
        result
    }
}

impl Drop for Credentials {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::shim_put_cred(self.0) }
    }
}

/// Who makes the current request, in the initial namespaces.
#[derive(Clone, Copy, Default)]
pub struct Caller {
    /// The user id for file access.
    pub uid: u32,
    /// The group id for file access.
    pub gid: u32,
    /// The process id.
    pub pid: u32,
}

impl Caller {
    /// The current task's own ids, even while overlayfs acts for it with its mounter's.
    ///
    /// io_uring's personalities look the same from here, so they are passed over too.
    ///
    /// A kernel thread, such as the NFS server's, counts as whoever it acts for.
    pub fn current() -> Self {
        let mut caller = Self::default();
        // SAFETY: The three pointers are valid for writing.
        unsafe { bindings::shim_caller(&mut caller.uid, &mut caller.gid, &mut caller.pid) };
        caller
    }
}
