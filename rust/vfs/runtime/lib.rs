// SPDX-License-Identifier: GPL-2.0-only

//! What portable code needs from the kernel and the `kernel` crate lacks.
//!
//! This is a crate of its own, which Kbuild compiles first, so that crates which know nothing of
//! the VFS can be built on it.

#![no_std]

extern crate kernel;

pub mod once;

use core::ffi::c_void;
use kernel::prelude::KVVec;

unsafe extern "C" {
    safe fn shim_relax() -> bool;
    fn shim_call_on_fresh_stack(func: unsafe extern "C" fn(*mut c_void), data: *mut c_void);
}

/// Lets other tasks run, and returns false if this one has a fatal signal. May sleep.
#[inline]
pub fn relax() -> bool {
    shim_relax()
}

/// Runs `job` in a worker, which has a whole stack to itself. The wait for it cannot be killed, so
/// the job must be short, and must only compute.
pub fn on_fresh_stack<F: FnMut() + Send>(mut job: F) {
    /// # Safety
    ///
    /// `job` must point to an `F` that nobody else uses meanwhile.
    unsafe extern "C" fn run<F: FnMut()>(job: *mut c_void) {
        // SAFETY: By the contract.
        unsafe { (*job.cast::<F>())() }
    }
    // SAFETY: The shim calls `run` once, and returns only after it has.
    unsafe { shim_call_on_fresh_stack(run::<F>, (&raw mut job).cast()) }
}

/// A vector whose operations never allocate, but for [`Vec::reserve`].
pub struct Vec<T>(KVVec<T>);

impl<T> Vec<T> {
    /// An empty vector.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(KVVec::new())
    }

    /// How many elements fit.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Makes room for `additional` more elements.
    pub fn reserve(
        &mut self,
        additional: usize,
        flags: kernel::alloc::Flags,
    ) -> Result<(), kernel::alloc::AllocError> {
        self.0.reserve(additional, flags)
    }

    /// Appends as many of `values` as there is room for.
    #[inline]
    pub fn append(&mut self, values: impl Iterator<Item = T>) {
        let mut len = self.0.len();
        for (slot, value) in self.0.spare_capacity_mut().iter_mut().zip(values) {
            slot.write(value);
            len = len.wrapping_add(1);
        }
        // SAFETY: The loop initialised the elements up to `len`, all within the capacity.
        unsafe { self.0.set_len(len) };
    }

    /// Removes the last element.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let last = self.0.len().checked_sub(1)?;
        // SAFETY: The element at `last` is initialised. The vector gives it up before it is read,
        // so it is dropped once.
        unsafe {
            self.0.set_len(last);
            Some(self.0.as_ptr().add(last).read())
        }
    }

    /// Drops the elements from `len` on.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        let Some(tail) = self.0.get_mut(len..) else {
            return;
        };
        let tail = core::ptr::from_mut(tail);
        // SAFETY: `len` is at most the old length. The vector gives up the tail before it is
        // dropped, so it is dropped once.
        unsafe {
            self.0.set_len(len);
            tail.drop_in_place();
        }
    }
}

impl<T> core::ops::Deref for Vec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> core::ops::DerefMut for Vec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T> IntoIterator for Vec<T> {
    type Item = T;
    type IntoIter = <KVVec<T> as IntoIterator>::IntoIter;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
