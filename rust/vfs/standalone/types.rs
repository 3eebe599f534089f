// SPDX-License-Identifier: GPL-2.0-only

//! Holding C's objects.

use core::cell::UnsafeCell;
use core::marker::PhantomPinned;
use core::mem::MaybeUninit;

/// An object that only C interprets: it may be uninitialised, change at any time, and point to itself.
#[repr(transparent)]
pub struct Opaque<T>(UnsafeCell<MaybeUninit<T>>, PhantomPinned);

impl<T> Opaque<T> {
    /// Room for the object.
    pub const fn uninit() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()), PhantomPinned)
    }

    /// The object's address.
    pub const fn get(&self) -> *mut T {
        self.0.get().cast()
    }
}
