// SPDX-License-Identifier: GPL-2.0-only

//! A value that is made on first use, and read without a lock.

use core::marker::PhantomData;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::prelude::*;

/// A box that is filled at most once. Until then it costs one pointer.
///
/// # Invariants
///
/// The pointer is null, or from a box that this value owns and does not replace.
pub struct OnceBox<T: Send + Sync>(AtomicPtr<T>, PhantomData<T>);

impl<T: Send + Sync> OnceBox<T> {
    /// The value, if it has been made.
    pub fn get(&self) -> Option<&T> {
        // SAFETY: By the invariant.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    /// The value, made if need be. If several tasks make one at once, all get the first.
    pub fn get_or_make(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        if let Some(value) = self.get() {
            return Ok(value);
        }
        let new = KBox::into_raw(KBox::new(make()?, GFP_KERNEL_ACCOUNT)?);
        if self
            .0
            .compare_exchange(ptr::null_mut(), new, Ordering::AcqRel, Ordering::Acquire)
            .is_err()
        {
            // SAFETY: The box was not published.
            drop(unsafe { KBox::from_raw(new) });
        }
        self.get().ok_or(EINVAL)
    }

    /// Takes the value out, if it has been made.
    pub fn take(&mut self) -> Option<KBox<T>> {
        let value = core::mem::take(self.0.get_mut());
        // SAFETY: By the invariant, and nobody has borrowed the value.
        (!value.is_null()).then(|| unsafe { KBox::from_raw(value) })
    }
}

impl<T: Send + Sync> Default for OnceBox<T> {
    fn default() -> Self {
        Self(AtomicPtr::default(), PhantomData)
    }
}

impl<T: Send + Sync> Drop for OnceBox<T> {
    fn drop(&mut self) {
        self.take();
    }
}
