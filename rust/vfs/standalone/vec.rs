// SPDX-License-Identifier: GPL-2.0-only

//! A growable array.

use crate::alloc::{self, AllocError, Flags};
use core::mem::{self, MaybeUninit};
use core::ops::{Deref, DerefMut, Range};
use core::ptr::{self, NonNull};
use core::slice;

/// # Invariants
///
/// `start` is from [`alloc::allocate`] for `capacity` values. The first `len` are this vector's.
pub struct KVec<T> {
    start: NonNull<T>,
    capacity: usize,
    len: usize,
}

// SAFETY: The vector owns its values, and any task may free memory.
unsafe impl<T: Send> Send for KVec<T> {}
// SAFETY: A shared vector gives only shared values.
unsafe impl<T: Sync> Sync for KVec<T> {}

impl<T> KVec<T> {
    /// An empty vector, which owns no memory yet.
    pub const fn new() -> Self {
        Self {
            start: NonNull::dangling(),
            capacity: 0,
            len: 0,
        }
    }

    /// An empty vector with room for `capacity` values.
    pub fn with_capacity(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        Ok(Self {
            start: alloc::allocate(capacity, flags)?,
            capacity,
            len: 0,
        })
    }

    /// How many values fit.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The start of the memory, which is valid for the whole capacity.
    pub fn as_ptr(&self) -> *const T {
        self.start.as_ptr()
    }

    /// As [`Self::as_ptr`], for writing.
    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.start.as_ptr()
    }

    /// The room after the values.
    pub fn spare_capacity_mut(&mut self) -> &mut [MaybeUninit<T>] {
        let room = self.capacity.wrapping_sub(self.len);
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts_mut(self.start.add(self.len).as_ptr().cast(), room) }
    }

    /// # Safety
    ///
    /// `len` must be at most the capacity, and that many values must be initialised.
    pub unsafe fn set_len(&mut self, len: usize) {
        self.len = len;
    }

    /// Makes room for `additional` more values, at least doubling the capacity if it must grow.
    pub fn reserve(&mut self, additional: usize, flags: Flags) -> Result<(), AllocError> {
        let needed = self.len.checked_add(additional).ok_or(AllocError)?;
        if needed > self.capacity {
            let mut larger =
                Self::with_capacity(needed.max(self.capacity.saturating_mul(2)), flags)?;
            larger.len = mem::take(&mut self.len);
            // SAFETY: The values fit the new memory, and the old vector has just given them up.
            unsafe {
                larger
                    .start
                    .copy_from_nonoverlapping(self.start, larger.len)
            };
            *self = larger;
        }
        Ok(())
    }

    /// Appends a value.
    pub fn push(&mut self, value: T, flags: Flags) -> Result<(), AllocError> {
        self.reserve(1, flags)?;
        // SAFETY: There is room after the last value.
        unsafe { self.start.add(self.len).write(value) };
        self.len = self.len.wrapping_add(1);
        Ok(())
    }
}

impl<T: Clone> KVec<T> {
    /// Appends clones of `values`.
    pub fn extend_from_slice(&mut self, values: &[T], flags: Flags) -> Result<(), AllocError> {
        self.reserve(values.len(), flags)?;
        values
            .iter()
            .try_for_each(|value| self.push(value.clone(), flags))
    }
}

impl<T> Default for KVec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Deref for KVec<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> DerefMut for KVec<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T> Drop for KVec<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant, and nothing uses the values after this.
        unsafe {
            ptr::drop_in_place::<[T]>(&mut **self);
            alloc::free(self.start, self.capacity.wrapping_mul(size_of::<T>()));
        }
    }
}

/// # Invariants
///
/// `memory` is empty. The values at the indices `left` in it are this iterator's.
pub struct IntoIter<T> {
    memory: KVec<T>,
    left: Range<usize>,
}

impl<T> IntoIterator for KVec<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(mut self) -> IntoIter<T> {
        IntoIter {
            left: 0..mem::take(&mut self.len),
            memory: self,
        }
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let index = self.left.next()?;
        // SAFETY: By the invariant, and the index has just left the range.
        Some(unsafe { self.memory.start.add(index).read() })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl<T> Drop for IntoIter<T> {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
