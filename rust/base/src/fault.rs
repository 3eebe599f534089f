//! Makes allocations fail, so that tests reach every error path. The state is per thread.

use crate::OutOfMemory;
use core::cell::Cell;

std::thread_local! {
    static COUNTDOWN: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Lets `successes` allocations pass, and fails the one after them.
pub fn fail_after(successes: u64) {
    COUNTDOWN.set(Some(successes));
}

/// Cancels [`fail_after`], and says whether its failure was still to come.
pub fn disarm() -> bool {
    COUNTDOWN.take().is_some()
}

/// Runs `job` with its first allocation failing, then its second, and so on until none is left.
///
/// `check` gets the result of each run in which one failed. Returns the number of those runs.
pub fn fail_each<T>(mut job: impl FnMut() -> T, mut check: impl FnMut(T)) -> u64 {
    let mut successes = 0;
    loop {
        fail_after(successes);
        let result = job();
        if disarm() {
            return successes;
        }
        check(result);
        successes = successes.saturating_add(1);
    }
}

pub(crate) fn allocation() -> Result<(), OutOfMemory> {
    let left = COUNTDOWN.get();
    COUNTDOWN.set(left.and_then(|left| left.checked_sub(1)));
    if left == Some(0) {
        Err(OutOfMemory)
    } else {
        Ok(())
    }
}
