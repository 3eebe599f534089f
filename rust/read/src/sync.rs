//! Locks and atomics. The unit tests have loom's, which try every order of their threads.

#[cfg(test)]
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
#[cfg(test)]
pub(crate) use modelled::{Mutex, mutex};
#[cfg(not(test))]
pub(crate) use {
    core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize},
    puzzlefs_base::{Mutex, mutex},
};

#[cfg(test)]
mod modelled {
    pub struct Mutex<T>(pub loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }

    macro_rules! mutex {
        ($value:expr) => {
            Ok::<_, puzzlefs_base::OutOfMemory>(Mutex(loom::sync::Mutex::new($value)))
        };
    }
    pub(crate) use mutex;
}
