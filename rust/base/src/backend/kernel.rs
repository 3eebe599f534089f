//! The kernel side: the `kernel` crate's types, charged to the current memory cgroup.

use crate::OutOfMemory;
use core::pin::Pin;
use kernel::alloc::{Flags, flags};
use kernel::init::{InPlaceInit, PinInit};
use kernel::sync::lock::{Guard, mutex::MutexBackend};

pub use kernel::new_mutex;
pub(crate) use kernel::{alloc::KVBox as Box, sync::Arc};
pub(crate) use vfs_runtime::Vec;
pub use vfs_runtime::{on_fresh_stack, relax};

/// Sizes come from images, and every caller handles a failure, so one is not worth a stack dump.
fn gfp() -> Flags {
    flags::GFP_KERNEL_ACCOUNT | flags::__GFP_NOWARN
}

pub(crate) fn new_box<T>(value: T) -> Result<Box<T>, OutOfMemory> {
    Box::new(value, gfp()).map_err(|_| OutOfMemory)
}

pub(crate) fn new_arc<T>(value: T) -> Result<Arc<T>, OutOfMemory> {
    Arc::new(value, gfp()).map_err(|_| OutOfMemory)
}

pub(crate) fn if_last<T, R>(arc: Arc<T>, finish: impl FnOnce(&T) -> R) -> Option<R> {
    Arc::into_unique_or_drop(arc).map(|value| finish(&value))
}

#[cold]
#[inline(never)]
pub(crate) fn grow<T>(vec: &mut Vec<T>, additional: usize) -> Result<(), OutOfMemory> {
    vec.reserve(additional, gfp()).map_err(|_| OutOfMemory)
}

#[inline]
pub(crate) fn push_reserved<T>(vec: &mut Vec<T>, value: T) {
    vec.append(core::iter::once(value));
}

#[inline]
pub(crate) fn copy_reserved<T: Copy>(vec: &mut Vec<T>, values: &[T]) {
    vec.append(values.iter().copied());
}

#[inline]
pub(crate) fn fill_reserved<T: Clone>(vec: &mut Vec<T>, count: usize, value: T) {
    vec.append((0..count).map(|_| value.clone()));
}

/// A value on the heap that is set at most once, and read without a lock.
pub struct Once<T: Send + Sync>(vfs_runtime::once::OnceBox<T>);

impl<T: Send + Sync> Once<T> {
    /// The value, if it has been set.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// Sets the value, unless another task has.
    pub fn set(&self, value: T) -> Result<(), OutOfMemory> {
        (self.0.get_or_make(|| Ok(value))).map_or(Err(OutOfMemory), |_| Ok(()))
    }
}

impl<T: Send + Sync> Default for Once<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

/// Holds a [`Mutex`] locked.
pub type MutexGuard<'a, T> = Guard<'a, T, MutexBackend>;

/// A sleeping lock. Make one with [`mutex!`](crate::mutex).
pub struct Mutex<T>(Pin<kernel::alloc::KBox<kernel::sync::Mutex<T>>>);

impl<T> Mutex<T> {
    #[doc(hidden)]
    pub fn new(lock: impl PinInit<kernel::sync::Mutex<T>>) -> Result<Self, OutOfMemory> {
        kernel::alloc::KBox::pin_init(lock, gfp())
            .map(Self)
            .map_err(|_| OutOfMemory)
    }

    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock()
    }
}

impl<T> core::fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str("Mutex")
    }
}

/// Makes a `Result<Mutex<T>, OutOfMemory>`. Each place of use is a lock class of its own to lockdep.
#[macro_export]
macro_rules! mutex {
    ($value:expr) => {
        $crate::Mutex::new($crate::backend::new_mutex!($value))
    };
}
