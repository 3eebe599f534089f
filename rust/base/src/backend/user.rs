//! The user-space side: `std`'s types, behind the fault injector.

use crate::{OutOfMemory, fault};

pub use std::sync::MutexGuard;
pub(crate) use std::{boxed::Box, sync::Arc, vec::Vec};

pub(crate) fn new_box<T>(value: T) -> Result<Box<T>, OutOfMemory> {
    fault::allocation().map(|()| Box::new(value))
}

pub(crate) fn new_arc<T>(value: T) -> Result<Arc<T>, OutOfMemory> {
    fault::allocation().map(|()| Arc::new(value))
}

pub(crate) fn if_last<T, R>(arc: Arc<T>, finish: impl FnOnce(&T) -> R) -> Option<R> {
    Arc::into_inner(arc).map(|value| finish(&value))
}

pub(crate) fn grow<T>(vec: &mut Vec<T>, additional: usize) -> Result<(), OutOfMemory> {
    fault::allocation()?;
    vec.try_reserve(additional).map_err(|_| OutOfMemory)
}

#[inline]
pub(crate) fn push_reserved<T>(vec: &mut Vec<T>, value: T) {
    vec.push(value);
}

#[inline]
pub(crate) fn copy_reserved<T: Copy>(vec: &mut Vec<T>, values: &[T]) {
    vec.extend_from_slice(values);
}

#[inline]
pub(crate) fn fill_reserved<T: Clone>(vec: &mut Vec<T>, count: usize, value: T) {
    vec.extend(core::iter::repeat_n(value, count));
}

/// Lets other tasks run; call it every few thousand steps of a long loop.
///
/// Returns false if the task is being killed, and should give up. In user space it does nothing.
#[inline]
#[must_use]
pub fn relax() -> bool {
    true
}

/// Runs a short computation that needs kilobytes of stack. The kernel, whose stacks have 16 KiB, has
/// a worker do it.
pub fn on_fresh_stack(mut job: impl FnMut() + Send) {
    job();
}

/// A value on the heap that is set at most once, and read without a lock.
pub struct Once<T>(std::sync::OnceLock<Box<T>>);

impl<T> Once<T> {
    /// The value, if it has been set.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.0.get().map(|value| &**value)
    }

    /// Sets the value, unless another task has.
    pub fn set(&self, value: T) -> Result<(), OutOfMemory> {
        new_box(value).map(|value| drop(self.0.set(value)))
    }
}

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

/// A sleeping lock. Make one with [`mutex!`](crate::mutex).
#[derive(Debug)]
pub struct Mutex<T>(std::sync::Mutex<T>);

impl<T> Mutex<T> {
    #[doc(hidden)]
    pub fn new(value: T) -> Result<Self, OutOfMemory> {
        fault::allocation().map(|()| Self(std::sync::Mutex::new(value)))
    }

    /// Waits for the lock.
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

/// Makes a `Result<Mutex<T>, OutOfMemory>`. Each place of use is a lock class of its own to lockdep.
#[macro_export]
macro_rules! mutex {
    ($value:expr) => {
        $crate::Mutex::new($value)
    };
}
