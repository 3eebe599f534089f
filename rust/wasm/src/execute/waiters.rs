//! The calls that wait in a store.

use puzzlefs_base::Vec;

#[derive(Clone, Copy)]
pub struct Waiter {
    pub ticket: u64,
    /// The instance that the call began in.
    pub owner: Option<u32>,
    pub memory: u32,
    pub address: u64,
}

/// The calls that wait and have not been notified, oldest first.
pub struct Waiters {
    pub queue: Vec<Waiter>,
    pub tickets: u64,
    /// Whether one may have stopped waiting since the embedder last asked.
    pub changed: bool,
}

impl Waiters {
    pub const fn new() -> Self {
        Self {
            queue: Vec::new(),
            tickets: 0,
            changed: false,
        }
    }

    pub fn contains(&self, ticket: u64) -> bool {
        self.queue
            .binary_search_by_key(&ticket, |it| it.ticket)
            .is_ok()
    }

    /// Removes the oldest `max` that match, and returns how many there were.
    pub fn remove(&mut self, max: usize, matches: impl Fn(&Waiter) -> bool) -> usize {
        let mut removed = 0;
        for index in 0..self.queue.len() {
            match self.queue.get(index).copied() {
                Some(waiter) if removed < max && matches(&waiter) => {
                    removed = removed.wrapping_add(1)
                }
                Some(waiter) => {
                    if let Some(earlier) = self.queue.get_mut(index.wrapping_sub(removed)) {
                        *earlier = waiter;
                    }
                }
                None => break,
            }
        }
        self.queue.truncate(self.queue.len().wrapping_sub(removed));
        removed
    }

    /// Returns whether the call was still waiting.
    pub fn forget(&mut self, ticket: u64) -> bool {
        self.remove(1, |waiter| waiter.ticket == ticket) > 0
    }

    pub fn forget_instance(&mut self, instance: u32) {
        self.changed |= self.remove(usize::MAX, |waiter| waiter.owner == Some(instance)) > 0;
    }

    /// Has the embedder look at its waiting calls again, because an instance has ended.
    pub fn rouse(&mut self) {
        self.changed |= !self.queue.is_empty();
    }
}
