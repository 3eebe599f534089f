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

/// A kind of namespace.
#[derive(Clone, Copy)]
#[repr(u32)]
#[allow(missing_docs)]
pub enum Namespace {
    Mount = bindings::CLONE_NEWNS,
    Pid = bindings::CLONE_NEWPID,
    User = bindings::CLONE_NEWUSER,
    Net = bindings::CLONE_NEWNET,
    Uts = bindings::CLONE_NEWUTS,
    Ipc = bindings::CLONE_NEWIPC,
    Cgroup = bindings::CLONE_NEWCGROUP,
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

    /// The path of the current task's cgroup in the unified hierarchy, if it fits into `buffer`.
    pub fn cgroup(buffer: &mut [u8]) -> Option<&[u8]> {
        // SAFETY: The buffer comes with its length.
        let len = unsafe { bindings::shim_caller_cgroup(buffer.as_mut_ptr(), buffer.len()) };
        buffer.get(..usize::try_from(len).ok()?)
    }

    /// The name of the current task's command, if it fits into `buffer`.
    pub fn command(buffer: &mut [u8]) -> Option<&[u8]> {
        // SAFETY: The buffer comes with its length.
        let len = unsafe { bindings::shim_caller_command(buffer.as_mut_ptr(), buffer.len()) };
        buffer.get(..usize::try_from(len).ok()?)
    }

    /// The inode number of one of the current task's namespaces, unless this kernel hides it.
    pub fn namespace(kind: Namespace) -> Option<u32> {
        // SAFETY: This only looks at the current task.
        Some(unsafe { bindings::shim_caller_namespace(kind as u32) }).filter(|&number| number != 0)
    }
}
