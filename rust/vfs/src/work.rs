// SPDX-License-Identifier: GPL-2.0-only

//! Work that runs later in a kernel thread, and is certain to be over when its owner goes.
//!
//! C header: [`include/linux/workqueue.h`](srctree/include/linux/workqueue.h)

use crate::bindings;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::Opaque;

/// Runs jobs on any CPU. Dropping it waits for all of them.
///
/// # Invariants
///
/// This value owns the queue.
pub struct Workers(NonNull<bindings::workqueue_struct>);

// SAFETY: A workqueue does its own locking.
unsafe impl Send for Workers {}
// SAFETY: As above.
unsafe impl Sync for Workers {}

impl Workers {
    /// Makes a queue that runs at most `limit` jobs at a time. The limit is split between NUMA
    /// nodes, so only 8 jobs are sure to run at once.
    pub fn new(name: &CStr, limit: u8) -> Result<Self> {
        // SAFETY: The name is a C string, and is copied.
        let raw = unsafe { bindings::shim_alloc_workqueue(name.as_char_ptr(), limit.into()) };
        NonNull::new(raw).map(Self).ok_or(ENOMEM)
    }

    /// Queues a job.
    pub fn spawn<F: FnOnce() + Send + 'static>(&self, job: F) -> Result {
        /// # Safety
        ///
        /// It must be called once, as the function of `work` in a leaked `Disposable<Option<F>>`.
        unsafe extern "C" fn run<F: FnOnce()>(work: *mut bindings::work_struct) {
            // SAFETY: By the contract; a work item that has started belongs to its function.
            let mut this = unsafe { KBox::from_raw(work.cast::<Disposable<Option<F>>>()) };
            // The box goes last: a new item at its address would have to wait for this one.
            if let Some(job) = this.value.take() {
                job();
            }
        }
        let work = KBox::into_raw(KBox::new(Disposable::new(Some(job)), GFP_KERNEL)?).cast();
        // SAFETY: By the invariant. The work item starts the box, which `run` takes over.
        unsafe { bindings::shim_queue_new_work(self.0.as_ptr(), work, Some(run::<F>), false) };
        Ok(())
    }

    /// Has a worker drop the value. This neither allocates nor waits.
    pub fn dispose<T: Send + 'static>(&self, value: KBox<Disposable<T>>) {
        self.queue_drop(value, false);
    }

    /// As [`Self::dispose`], for a value that has `Workers` of its own.
    pub(crate) fn dispose_owner<T: Send + 'static>(&self, value: KBox<Disposable<T>>) {
        self.queue_drop(value, true);
    }

    fn queue_drop<T: Send + 'static>(&self, value: KBox<Disposable<T>>, drains_queues: bool) {
        /// # Safety
        ///
        /// It must be called once, as the function of `work` in a leaked `Disposable<T>`.
        unsafe extern "C" fn run<T>(work: *mut bindings::work_struct) {
            // SAFETY: By the contract; a work item that has started belongs to its function.
            drop(unsafe { KBox::from_raw(work.cast::<Disposable<T>>()) });
        }
        let work = KBox::into_raw(value).cast();
        // SAFETY: By the invariant. The work item starts the box, which `run` takes over.
        unsafe {
            bindings::shim_queue_new_work(self.0.as_ptr(), work, Some(run::<T>), drains_queues)
        };
    }
}

/// A value with room for a work item, so that [`Workers::dispose`] cannot fail.
///
/// The `kernel` crate's work items would do, but their lock class outlives the module that holds
/// its name.
#[repr(C)]
pub struct Disposable<T> {
    work: Opaque<bindings::work_struct>,
    value: T,
}

// SAFETY: The work item is unused until a queue owns the whole.
unsafe impl<T: Send> Send for Disposable<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Disposable<T> {}

impl<T> Disposable<T> {
    /// Wraps the value.
    pub fn new(value: T) -> Self {
        Self {
            work: Opaque::uninit(),
            value,
        }
    }
}

impl<T> Deref for Disposable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> DerefMut for Disposable<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) }
    }
}

type Handler = KBox<dyn Fn() + Send + Sync>;

#[repr(C)]
struct TimerWork {
    work: Opaque<bindings::shim_timer>,
    handler: AtomicPtr<Handler>,
}

/// # Invariants
///
/// `work` is initialised. `handler` is null, or points into the [`RunningTimer`] that stops `work`
/// before it goes.
struct TimerState(KBox<TimerWork>);

// SAFETY: A work item does its own locking, and the handler is `Send` and `Sync`.
unsafe impl Send for TimerState {}
// SAFETY: As above.
unsafe impl Sync for TimerState {}

impl TimerState {
    fn new() -> Result<Self> {
        let work = TimerWork {
            work: Opaque::uninit(),
            handler: AtomicPtr::default(),
        };
        let work = KBox::new(work, GFP_KERNEL)?;
        // SAFETY: The item stays in its box, and `fire` expects this one.
        unsafe { bindings::shim_timer_init(work.work.get(), Some(Self::fire)) };
        Ok(Self(work))
    }

    /// # Safety
    ///
    /// It must be called as the function of `TimerWork::work`.
    unsafe extern "C" fn fire(work: *mut bindings::work_struct) {
        // SAFETY: The work item starts its box. Both it and the handler wait for us before they go.
        let handler = unsafe {
            (*work.cast::<TimerWork>())
                .handler
                .load(Ordering::Acquire)
                .as_ref()
        };
        if let Some(handler) = handler {
            handler();
        }
    }

    fn stop(&self) {
        // SAFETY: By the invariant.
        unsafe { bindings::shim_timer_stop(self.0.work.get()) };
    }
}

impl Drop for TimerState {
    fn drop(&mut self) {
        self.stop();
    }
}

/// A timer, which its own handler may hold and arm again.
#[derive(Clone)]
pub struct Timer(Arc<TimerState>);

impl Timer {
    /// A timer that does nothing until it is [started](Self::start).
    pub fn new() -> Result<Self> {
        Ok(Self(Arc::new(TimerState::new()?, GFP_KERNEL)?))
    }

    /// Sets what the timer does, which can be done once. The handler may sleep.
    pub fn start(&self, handler: impl Fn() + Send + Sync + 'static) -> Result<RunningTimer> {
        let raw = KBox::into_raw(KBox::new(handler, GFP_KERNEL)?);
        // SAFETY: The pointer is from a box; only its type is erased.
        let handler = KBox::new(unsafe { Handler::from_raw(raw) }, GFP_KERNEL)?;
        let pointer = core::ptr::from_ref(&*handler).cast_mut();
        let unset = core::ptr::null_mut();
        self.work()
            .handler
            .compare_exchange(unset, pointer, Ordering::Release, Ordering::Relaxed)
            .map_err(|_| EBUSY)?;
        Ok(RunningTimer {
            timer: self.clone(),
            _handler: handler,
        })
    }

    /// Makes the timer fire after a delay, in place of any earlier time.
    pub fn arm(&self, delay_ns: u64) {
        // SAFETY: By the invariant. Work that is stopped is not queued.
        unsafe { bindings::shim_timer_arm(self.work().work.get(), delay_ns) }
    }

    fn work(&self) -> &TimerWork {
        let state: &TimerState = &self.0;
        &state.0
    }
}

/// Owns a timer's handler. Dropping it waits for the handler, and stops the timer for good.
pub struct RunningTimer {
    timer: Timer,
    _handler: KBox<Handler>,
}

impl Drop for RunningTimer {
    fn drop(&mut self) {
        self.timer.0.stop();
    }
}
