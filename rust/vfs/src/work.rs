// SPDX-License-Identifier: GPL-2.0-only

//! Work that runs later in a kernel thread, and is certain to be over when its owner goes.
//!
//! C header: [`include/linux/workqueue.h`](srctree/include/linux/workqueue.h)

use crate::bindings;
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
    /// Makes a queue that runs at most `limit` jobs at a time.
    pub fn new(name: &CStr, limit: u8) -> Result<Self> {
        // SAFETY: The name is a C string, and is copied.
        let raw = unsafe { bindings::shim_alloc_workqueue(name.as_char_ptr(), limit.into()) };
        NonNull::new(raw).map(Self).ok_or(ENOMEM)
    }

    /// Queues a job.
    pub fn spawn<F: FnOnce() + Send + 'static>(&self, job: F) -> Result {
        let job = Job {
            work: Opaque::uninit(),
            job: Some(job),
        };
        let work = KBox::into_raw(KBox::new(job, GFP_KERNEL)?).cast();
        // SAFETY: By the invariant. The work item starts the box, which `run` takes over.
        unsafe { bindings::shim_queue_new_work(self.0.as_ptr(), work, Some(Job::<F>::run)) };
        Ok(())
    }
}

/// `Queue::try_spawn` does the same, but its lock class outlives the module that holds its name.
#[repr(C)]
struct Job<F> {
    work: Opaque<bindings::work_struct>,
    job: Option<F>,
}

impl<F: FnOnce()> Job<F> {
    /// # Safety
    ///
    /// It must be called once, as the function of `work` in a leaked box of `Self`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: By the contract; a work item that has started belongs to its function.
        let mut this = unsafe { KBox::from_raw(work.cast::<Self>()) };
        // The box goes last: a new item at its address would have to wait for this one.
        if let Some(job) = this.job.take() {
            job();
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) }
    }
}

type Handler = KBox<dyn Fn() + Send + Sync>;

/// # Invariants
///
/// `work` is initialised. `handler` is null, or points into the [`RunningTimer`] that disables
/// `work` before it goes.
#[pin_data(PinnedDrop)]
#[repr(C)]
struct TimerState {
    #[pin]
    work: Opaque<bindings::delayed_work>,
    handler: AtomicPtr<Handler>,
}

// SAFETY: A work item does its own locking, and the handler is `Send` and `Sync`.
unsafe impl Send for TimerState {}
// SAFETY: As above.
unsafe impl Sync for TimerState {}

impl TimerState {
    /// # Safety
    ///
    /// It must be called as the function of `Self::work`.
    unsafe extern "C" fn fire(work: *mut bindings::work_struct) {
        // SAFETY: The work item starts `Self`. Both it and the handler wait for us before they go.
        unsafe {
            if let Some(handler) = (*work.cast::<Self>())
                .handler
                .load(Ordering::Acquire)
                .as_ref()
            {
                handler();
            }
        }
    }

    fn disable(&self) {
        // SAFETY: By the invariant.
        unsafe { bindings::disable_delayed_work_sync(self.work.get()) };
    }
}

#[pinned_drop]
impl PinnedDrop for TimerState {
    fn drop(self: Pin<&mut Self>) {
        self.disable();
    }
}

/// A timer, which its own handler may hold and arm again.
#[derive(Clone)]
pub struct Timer(Arc<TimerState>);

impl Timer {
    /// A timer that does nothing until it is [started](Self::start).
    pub fn new() -> Result<Self> {
        // SAFETY: The slot is pinned, and `fire` expects this work item.
        let work = Opaque::ffi_init(|slot| unsafe {
            bindings::shim_init_delayed_work(slot, Some(TimerState::fire))
        });
        let state = pin_init!(TimerState { work <- work, handler: AtomicPtr::default() });
        Ok(Self(Arc::pin_init(state, GFP_KERNEL)?))
    }

    /// Sets what the timer does, which can be done once. The handler may sleep.
    pub fn start(&self, handler: impl Fn() + Send + Sync + 'static) -> Result<RunningTimer> {
        let raw = KBox::into_raw(KBox::new(handler, GFP_KERNEL)?);
        // SAFETY: The pointer is from a box; only its type is erased.
        let handler = KBox::new(unsafe { Handler::from_raw(raw) }, GFP_KERNEL)?;
        let pointer = core::ptr::from_ref(&*handler).cast_mut();
        let unset = core::ptr::null_mut();
        self.0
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
        // SAFETY: By the invariant. Work that is disabled is not queued.
        unsafe { bindings::shim_mod_delayed_work(self.0.work.get(), delay_ns) }
    }
}

/// Owns a timer's handler. Dropping it waits for the handler, and stops the timer for good.
pub struct RunningTimer {
    timer: Timer,
    _handler: KBox<Handler>,
}

impl Drop for RunningTimer {
    fn drop(&mut self) {
        self.timer.0.disable();
    }
}
