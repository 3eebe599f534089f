//! Owning pointers whose allocation can fail.

use crate::{OutOfMemory, backend};
use core::fmt;
use core::ops::{Deref, DerefMut};

/// A value on the heap.
pub struct Box<T>(backend::Box<T>);

impl<T> Box<T> {
    /// Moves `value` to the heap.
    pub fn new(value: T) -> Result<Self, OutOfMemory> {
        backend::new_box(value).map(Self)
    }
}

impl<T> Deref for Box<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Box<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for Box<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

/// A shared value on the heap. It has no weak references, as the kernel's has none.
pub struct Arc<T>(backend::Arc<T>);

impl<T> Arc<T> {
    /// Moves `value` to the heap.
    pub fn new(value: T) -> Result<Self, OutOfMemory> {
        backend::new_arc(value).map(Self)
    }

    /// Whether both point to the same value.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        backend::Arc::ptr_eq(&this.0, &other.0)
    }

    /// Gives up this pointer. If it was the last, `finish` sees the value before it is dropped.
    pub fn if_last<R>(this: Self, finish: impl FnOnce(&T) -> R) -> Option<R> {
        backend::if_last(this.0, finish)
    }
}

impl<T> Clone for Arc<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
