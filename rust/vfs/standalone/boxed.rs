// SPDX-License-Identifier: GPL-2.0-only

//! One value on the heap.

use crate::alloc::{self, AllocError, Flags};
use crate::error::Result;
use core::mem::ManuallyDrop;
use core::ops::{Deref, DerefMut};
use core::pin::Pin;
use core::ptr::NonNull;

/// # Invariants
///
/// The pointer is from [`alloc::allocate`], and this value owns the `T` that is there.
pub struct KBox<T: ?Sized>(NonNull<T>);

// SAFETY: The box owns its value, and any task may free memory.
unsafe impl<T: ?Sized + Send> Send for KBox<T> {}
// SAFETY: A shared box gives only a shared value.
unsafe impl<T: ?Sized + Sync> Sync for KBox<T> {}

impl<T> KBox<T> {
    /// Moves `value` to the heap.
    pub fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let place = alloc::allocate::<T>(1, flags)?;
        // SAFETY: The place is new, and fits a `T`.
        unsafe { place.write(value) };
        Ok(Self(place))
    }
}

impl<T: ?Sized> KBox<T> {
    /// Gives up the value, until [`Self::from_raw`] takes it back.
    pub fn into_raw(this: Self) -> *mut T {
        ManuallyDrop::new(this).0.as_ptr()
    }

    /// # Safety
    ///
    /// `raw` must be from [`Self::into_raw`], and must be taken back only once.
    pub unsafe fn from_raw(raw: *mut T) -> Self {
        // SAFETY: By the contract, it was a box's pointer.
        Self(unsafe { NonNull::new_unchecked(raw) })
    }
}

impl<T: ?Sized> Deref for KBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for KBox<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the invariant.
        unsafe { self.0.as_mut() }
    }
}

impl<T: ?Sized> Drop for KBox<T> {
    fn drop(&mut self) {
        let size = size_of_val::<T>(self);
        // SAFETY: By the invariant, and nothing uses the value after this.
        unsafe {
            self.0.drop_in_place();
            alloc::free(self.0, size);
        }
    }
}

/// Makes a `T` in the place where it will stay.
///
/// # Safety
///
/// [`Self::init`] must leave a valid `T` in its place.
pub unsafe trait PinInit<T> {
    /// # Safety
    ///
    /// `place` must be free room for a `T`, which will not be moved from there.
    unsafe fn init(self, place: *mut T);
}

/// An owner whose value can be made by a [`PinInit`].
pub trait InPlaceInit<T>: Sized {
    /// Allocates, and makes the value there.
    fn pin_init(init: impl PinInit<T>, flags: Flags) -> Result<Pin<Self>>;
}

impl<T> InPlaceInit<T> for KBox<T> {
    fn pin_init(init: impl PinInit<T>, flags: Flags) -> Result<Pin<Self>> {
        let place = alloc::allocate::<T>(1, flags)?;
        // SAFETY: The place is new. A box never moves its value, and the pin keeps others from it.
        unsafe {
            init.init(place.as_ptr());
            Ok(Pin::new_unchecked(Self(place)))
        }
    }
}
