// SPDX-License-Identifier: GPL-2.0-only

//! The kernel's sleeping lock.

use crate::boxed::PinInit;
use crate::layout;
use crate::str::CStr;
use crate::types::Opaque;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};

type RawMutex = [u64; layout::size_of_mutex.div_ceil(8)];
type RawClass = [u64; layout::size_of_lock_class_key.div_ceil(8)];

unsafe extern "C" {
    fn standalone_mutex_init(mutex: *mut RawMutex, name: *const u8, class: *mut RawClass);
    fn standalone_mutex_lock(mutex: *mut RawMutex);
    fn standalone_mutex_unlock(mutex: *mut RawMutex);
}

/// Make one with [`new_mutex!`](crate::new_mutex).
///
/// # Invariants
///
/// `raw` is an initialised `struct mutex`. Only its holder uses `value`.
pub struct Mutex<T> {
    raw: Opaque<RawMutex>,
    value: UnsafeCell<T>,
}

// SAFETY: By the invariant, one task at a time has the value.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// Waits for the lock.
    pub fn lock(&self) -> Guard<'_, T, MutexBackend> {
        // SAFETY: By the invariant.
        unsafe { standalone_mutex_lock(self.raw.get()) };
        Guard(self, PhantomData)
    }
}

/// Holds a [`Mutex`]. It is not `Send`, since the task that locked must unlock.
#[must_use]
pub struct Guard<'a, T, B>(&'a Mutex<T>, PhantomData<(*mut T, B)>);

/// The one kind of lock that a [`Guard`] holds.
pub struct MutexBackend;

impl<T, B> Deref for Guard<'_, T, B> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: We hold the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T, B> DerefMut for Guard<'_, T, B> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: We hold the lock.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T, B> Drop for Guard<'_, T, B> {
    fn drop(&mut self) {
        // SAFETY: We hold the lock.
        unsafe { standalone_mutex_unlock(self.0.raw.get()) }
    }
}

/// What lockdep knows a kind of lock by.
pub struct LockClass(UnsafeCell<RawClass>);

// SAFETY: Only lockdep touches it.
unsafe impl Sync for LockClass {}

impl LockClass {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(UnsafeCell::new([0; _]))
    }
}

/// A mutex that has yet to get its place.
pub struct NewMutex<T>(pub T, pub &'static CStr, pub &'static LockClass);

// SAFETY: `init` sets both fields.
unsafe impl<T> PinInit<Mutex<T>> for NewMutex<T> {
    unsafe fn init(self, place: *mut Mutex<T>) {
        let Self(value, name, class) = self;
        // SAFETY: By the contract the place is ours and stays. The name and the class are static.
        unsafe {
            place.write(Mutex {
                raw: Opaque::uninit(),
                value: UnsafeCell::new(value),
            });
            standalone_mutex_init((*place).raw.get(), name.as_char_ptr(), class.0.get());
        }
    }
}

/// Makes a [`PinInit`] for a [`Mutex`]. Each place of use is a lock class of its own.
#[macro_export]
macro_rules! new_mutex {
    ($value:expr) => {{
        static CLASS: $crate::sync::LockClass = $crate::sync::LockClass::new();
        $crate::sync::NewMutex(
            $value,
            $crate::c_str!(concat!(file!(), ":", line!())),
            &CLASS,
        )
    }};
}
