//! Stops a call from another thread.
//!
//! One word holds a call's number and two flags. A flag is set only while the number matches, and
//! the end of a call swaps in the next number. So each kill comes either before the end, which then
//! sees it, or after, and does nothing.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Acquire};
use puzzlefs_base::{Arc, OutOfMemory};

const KILL: usize = 1;
const INTERRUPT: usize = 2;
const FLAGS: usize = KILL | INTERRUPT;

/// Stops one call, from any thread. Once that call is over it does nothing.
///
/// A running call notices within some 17,000 units of fuel, and a suspended one when it is next run.
#[derive(Clone, Debug)]
pub struct Switch {
    word: Arc<AtomicUsize>,
    /// The word while the call is in flight and no flag is set.
    number: usize,
}

impl Switch {
    pub(super) fn new() -> Result<Self, OutOfMemory> {
        let word = Arc::new(AtomicUsize::new(0))?;
        Ok(Self { word, number: 0 })
    }

    /// Ends the call as [`Killed`](crate::Outcome::Killed), unless it traps first.
    ///
    /// Returns false if it was already over. After true, it never returns results.
    pub fn kill(&self) -> bool {
        self.raise(KILL)
    }

    /// Suspends the call, once, as [`Interrupted`](crate::Outcome::Interrupted).
    pub fn interrupt(&self) {
        self.raise(INTERRUPT);
    }

    fn raise(&self, flag: usize) -> bool {
        let update = |word| (word & !FLAGS == self.number).then_some(word | flag);
        self.word.fetch_update(AcqRel, Acquire, update).is_ok()
    }

    pub(super) fn is_killed(&self) -> bool {
        self.word.load(Acquire) & KILL != 0
    }

    pub(super) fn take_interrupt(&self) -> bool {
        let raised = self.word.load(Acquire) & INTERRUPT != 0;
        if raised {
            self.word.fetch_and(!INTERRUPT, AcqRel);
        }
        raised
    }

    /// Moves on to the next call, and says whether this one was killed.
    pub(super) fn finish(&mut self) -> bool {
        self.number = (self.number | FLAGS).wrapping_add(1);
        self.word.swap(self.number, AcqRel) & KILL != 0
    }
}
