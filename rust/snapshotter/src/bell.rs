//! Calling the janitor.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[derive(Default)]
pub struct Bell {
    state: Mutex<Calls>,
    changed: Condvar,
}

#[derive(Default)]
struct Calls {
    rung: u64,
    answered: u64,
    /// The store may have blobs that no tag ever named.
    has_garbage: bool,
}

impl Bell {
    pub fn report_garbage(&self) {
        lock(&self.state).has_garbage = true;
        self.ring(Duration::ZERO);
    }

    pub fn take_garbage_report(&self) -> bool {
        std::mem::take(&mut lock(&self.state).has_garbage)
    }

    /// Asks for a round of work, and waits for its end at most so long.
    pub fn ring(&self, patience: Duration) {
        let mut state = lock(&self.state);
        state.rung += 1;
        let call = state.rung;
        self.changed.notify_all();
        drop(
            self.changed
                .wait_timeout_while(state, patience, |it| it.answered < call),
        );
    }

    /// Does a round of work when the bell is rung, or else after `interval`.
    pub fn answer(&self, interval: Duration, work: impl FnOnce()) {
        let is_quiet = |state: &mut Calls| state.answered == state.rung;
        let waited = self
            .changed
            .wait_timeout_while(lock(&self.state), interval, is_quiet);
        let call = waited.unwrap_or_else(PoisonError::into_inner).0.rung;
        work();
        lock(&self.state).answered = call;
        self.changed.notify_all();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
