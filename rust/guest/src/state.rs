//! State that lasts from call to call, timers and waits.

use crate::sys;
use core::cell::RefCell;

/// A value in a `static`.
///
/// It is one value for the whole mount only if the extension has [`init!`](crate::init) or
/// another of the callbacks; else each pooled instance has its own. A trap resets it.
pub struct State<T>(RefCell<T>);

// SAFETY: an instance runs one call at a time, and never shares its memory with another.
unsafe impl<T> Sync for State<T> {}

impl<T> State<T> {
    /// Holds `value`.
    pub const fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    /// Lends the value to `job`, which must not borrow it again.
    pub fn with<R>(&self, job: impl FnOnce(&mut T) -> R) -> R {
        job(&mut self.0.borrow_mut())
    }
}

/// Has [`on_timer!`](crate::on_timer) called with `id` (below 8) after `delay_ms`, and then every
/// `period_ms` unless that is 0. It replaces the timer's earlier setting.
pub fn set_timer(id: u32, delay_ms: u32, period_ms: u32) {
    sys::timer_set(id, delay_ms, period_ms);
}

/// Stops the timer `id`.
pub fn cancel_timer(id: u32) {
    sys::timer_cancel(id);
}

/// In the policy of an extension with state: sleeps until `is_ready` holds. It is asked now, and
/// again after each [`wake_all`]. The open fails if that takes past the mount's `ext_deadline`.
///
/// Other calls run during the sleep, so do not call this inside [`State::with`].
pub fn wait_until(mut is_ready: impl FnMut() -> bool) {
    while !is_ready() {
        sys::sleep();
    }
}

/// Wakes every call that is in [`wait_until`], once this one has ended.
pub fn wake_all() {
    sys::wake();
}
