// SPDX-License-Identifier: GPL-2.0-only

//! The current task: its CPU, its sleep, and how its allocations are made.

use crate::bindings;
use core::sync::atomic::AtomicU32;
use kernel::prelude::*;

pub use vfs_runtime::relax;

/// A time-out that never ends.
pub const FOREVER: u64 = u64::MAX;

/// The monotonic clock, in nanoseconds.
pub fn now_ns() -> u64 {
    // SAFETY: This only reads the clock.
    unsafe { bindings::ktime_get() as u64 }
}

/// The seconds since 1970, unless the clock is set before that.
pub fn unix_time() -> Option<u64> {
    // SAFETY: This only reads the clock.
    u64::try_from(unsafe { bindings::ktime_get_real_seconds() }).ok()
}

/// The CPU that the task ran on a moment ago.
pub fn cpu() -> usize {
    // SAFETY: This only reads a per-CPU variable.
    unsafe { bindings::shim_cpu() as usize }
}

/// How many CPUs are online.
pub fn online_cpus() -> usize {
    // SAFETY: This only reads a counter.
    unsafe { bindings::shim_online_cpus() as usize }
}

/// Sleeps while `word` holds `value`, or until the time is over. A fatal signal gives `EINTR`.
///
/// Whoever changes the word must call [`wake_all`].
pub fn wait_while(word: &AtomicU32, value: u32, timeout_ns: u64) -> Result {
    // SAFETY: The word outlives the call, which reads it atomically.
    let woken = unsafe { bindings::shim_wait_while(word.as_ptr(), value, timeout_ns) };
    if woken { Ok(()) } else { Err(EINTR) }
}

/// Makes all who wait on `word` look at it again.
pub fn wake_all(word: &AtomicU32) {
    // SAFETY: This only uses the address.
    unsafe { bindings::shim_wake_all(word.as_ptr()) }
}

/// Runs `job` so that its allocations do not call into any file system to reclaim memory.
pub fn without_fs_reclaim<R>(job: impl FnOnce() -> R) -> R {
    // SAFETY: This sets a flag of the current task, which restores it below.
    let saved = unsafe { bindings::shim_nofs_save() };
    let result = job();
    // SAFETY: `saved` is from the call above.
    unsafe { bindings::shim_nofs_restore(saved) };
    result
}

/// A memory cgroup, kept to be charged later.
///
/// # Invariants
///
/// The pointer is null, or this value owns a reference to it.
pub struct MemoryAccount(*mut bindings::mem_cgroup);

// SAFETY: Any task may charge a cgroup, and drop a reference to it.
unsafe impl Send for MemoryAccount {}
// SAFETY: As above.
unsafe impl Sync for MemoryAccount {}

impl MemoryAccount {
    /// The current task's.
    pub fn current() -> Self {
        // SAFETY: This returns null or a new reference.
        Self(unsafe { bindings::shim_get_memcg() })
    }

    /// Runs `job`, and charges its accounted allocations to this cgroup.
    pub fn charge<R>(&self, job: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant; the same task restores its own below.
        let own = unsafe { bindings::shim_set_active_memcg(self.0) };
        let result = job();
        // SAFETY: Whoever set `own` still holds it.
        unsafe { bindings::shim_set_active_memcg(own) };
        result
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::shim_put_memcg(self.0) }
    }
}

/// The cgroup whose limits apply to some block I/O.
///
/// # Invariants
///
/// The pointer is from `shim_get_io_cgroup`, and this value owns that reference.
pub struct IoAccount(*mut bindings::cgroup_subsys_state);

// SAFETY: Any task may charge a cgroup, and drop a reference to it.
unsafe impl Send for IoAccount {}

impl IoAccount {
    /// The current task's.
    pub fn current() -> Self {
        // SAFETY: This only takes a reference.
        Self(unsafe { bindings::shim_get_io_cgroup() })
    }

    /// Runs `job`. In a worker, the block I/O that it starts counts for this cgroup.
    pub fn charge<R>(&self, job: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant; the thread takes a reference of its own.
        unsafe { bindings::shim_set_io_cgroup(self.0) };
        let result = job();
        // SAFETY: Null makes the thread its own cgroup's again.
        unsafe { bindings::shim_set_io_cgroup(core::ptr::null_mut()) };
        result
    }
}

impl Drop for IoAccount {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::shim_put_io_cgroup(self.0) }
    }
}
