//! A growable array whose growth can fail.

use crate::{OutOfMemory, backend};
use core::fmt;
use core::ops::{Deref, DerefMut};

/// A growable array. An operation that fails leaves it unchanged.
///
/// In the kernel its memory is charged to the cgroup of the task that grows it.
pub struct Vec<T>(backend::Vec<T>);

impl<T> Vec<T> {
    /// An empty vector, which owns no memory yet.
    pub const fn new() -> Self {
        Self(backend::Vec::new())
    }

    /// An empty vector with room for `capacity` elements.
    pub fn with_capacity(capacity: usize) -> Result<Self, OutOfMemory> {
        let mut vec = Self::new();
        vec.reserve(capacity)?;
        Ok(vec)
    }

    /// Collects `values`.
    pub fn collect(values: impl IntoIterator<Item = T>) -> Result<Self, OutOfMemory> {
        let mut values = values.into_iter();
        let mut vec = Self::with_capacity(values.size_hint().0)?;
        values.try_for_each(|value| vec.push(value))?;
        Ok(vec)
    }

    /// How many elements fit without another allocation.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Makes room for `additional` more elements, at least doubling the capacity if it must grow.
    #[inline]
    pub fn reserve(&mut self, additional: usize) -> Result<(), OutOfMemory> {
        if self.capacity().wrapping_sub(self.len()) >= additional {
            return Ok(());
        }
        backend::grow(&mut self.0, additional)
    }

    /// Appends `value`.
    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), OutOfMemory> {
        self.reserve(1)?;
        backend::push_reserved(&mut self.0, value);
        Ok(())
    }

    /// Removes the last element.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.0.pop()
    }

    /// Removes the element at `index`, and puts the last in its place.
    pub fn swap_remove(&mut self, index: usize) -> Option<T> {
        let (last, others) = self.split_last_mut()?;
        if index != others.len() {
            core::mem::swap(others.get_mut(index)?, last);
        }
        self.pop()
    }

    /// Drops the elements from `len` on, and keeps their memory.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    /// Drops all elements, and keeps their memory.
    pub fn clear(&mut self) {
        self.truncate(0);
    }
}

impl<T: Clone> Vec<T> {
    /// A vector of `len` clones of `value`.
    pub fn filled(value: T, len: usize) -> Result<Self, OutOfMemory> {
        let mut vec = Self::new();
        vec.resize(len, value)?;
        Ok(vec)
    }

    /// Truncates to `len`, or grows to it with clones of `value`.
    pub fn resize(&mut self, len: usize, value: T) -> Result<(), OutOfMemory> {
        match len.checked_sub(self.len()) {
            Some(additional) => {
                self.reserve(additional)?;
                backend::fill_reserved(&mut self.0, additional, value);
            }
            None => self.truncate(len),
        }
        Ok(())
    }
}

impl<T: Copy> Vec<T> {
    /// A copy of `values`.
    pub fn from_slice(values: &[T]) -> Result<Self, OutOfMemory> {
        let mut vec = Self::new();
        vec.extend_from_slice(values)?;
        Ok(vec)
    }

    /// Appends a copy of `values`.
    #[inline]
    pub fn extend_from_slice(&mut self, values: &[T]) -> Result<(), OutOfMemory> {
        self.reserve(values.len())?;
        backend::copy_reserved(&mut self.0, values);
        Ok(())
    }
}

impl<T> Default for Vec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Deref for Vec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Vec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for Vec<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        <[T]>::fmt(self, f)
    }
}

impl<T: PartialEq> PartialEq for Vec<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq> Eq for Vec<T> {}

impl<T> IntoIterator for Vec<T> {
    type Item = T;
    type IntoIter = <backend::Vec<T> as IntoIterator>::IntoIter;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, T> IntoIterator for &'a Vec<T> {
    type Item = &'a T;
    type IntoIter = core::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut Vec<T> {
    type Item = &'a mut T;
    type IntoIter = core::slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}
