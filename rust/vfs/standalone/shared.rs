// SPDX-License-Identifier: GPL-2.0-only

//! A value with several owners.

use crate::alloc::{AllocError, Flags, KBox};
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::sync::atomic::{AtomicU64, Ordering};

/// The count is too wide to overflow, even if owners are forgotten.
struct Counted<T> {
    owners: AtomicU64,
    value: T,
}

/// # Invariants
///
/// The pointer is from a box, and this value is one of the owners that it counts.
pub struct Arc<T>(*mut Counted<T>);

// SAFETY: Owners in several tasks share the value, and any of them may drop it.
unsafe impl<T: Send + Sync> Send for Arc<T> {}
// SAFETY: As above, since a shared owner can be cloned.
unsafe impl<T: Send + Sync> Sync for Arc<T> {}

impl<T> Arc<T> {
    /// Moves `value` to the heap.
    pub fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let owners = AtomicU64::new(1);
        KBox::new(Counted { owners, value }, flags).map(|boxed| Self(KBox::into_raw(boxed)))
    }

    /// Whether both own the same value.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.0 == other.0
    }

    /// The value, if this was its last owner.
    pub fn into_unique_or_drop(self) -> Option<Unique<T>> {
        // SAFETY: The owner is forgotten.
        unsafe { ManuallyDrop::new(self).leave() }
    }

    fn counted(&self) -> &Counted<T> {
        // SAFETY: By the invariant.
        unsafe { &*self.0 }
    }

    /// # Safety
    ///
    /// This owner must not be used again.
    unsafe fn leave(&mut self) -> Option<Unique<T>> {
        let was_last = self.counted().owners.fetch_sub(1, Ordering::AcqRel) == 1;
        // SAFETY: No owner is left, and the ordering puts all their uses before this.
        was_last.then(|| Unique(unsafe { KBox::from_raw(self.0) }))
    }
}

impl<T> Clone for Arc<T> {
    fn clone(&self) -> Self {
        self.counted().owners.fetch_add(1, Ordering::Relaxed);
        Self(self.0)
    }
}

impl<T> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.counted().value
    }
}

impl<T> Drop for Arc<T> {
    fn drop(&mut self) {
        // SAFETY: This is the owner's end.
        drop(unsafe { self.leave() });
    }
}

/// The value of an [`Arc`] that has no other owner. It stays where it is.
pub struct Unique<T>(KBox<Counted<T>>);

impl<T> Deref for Unique<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}
