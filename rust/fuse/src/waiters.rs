//! Threads for the requests that wait, for a remote store or in a policy, so that those do not hold up the others.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

type Job = Box<dyn FnOnce() + Send>;

/// Its threads start on demand, and end when the queue is empty.
#[derive(Clone)]
pub struct Waiters {
    queue: Arc<Mutex<Queue>>,
    max_threads: usize,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    threads: usize,
}

impl Waiters {
    /// Further jobs wait in the queue, where they cost no thread.
    pub fn new(max_threads: usize) -> Self {
        let queue = Arc::default();
        Self { queue, max_threads }
    }

    pub fn run(&self, job: impl FnOnce() + Send + 'static) {
        let mut queue = self.queue();
        queue.jobs.push_back(Box::new(job));
        if queue.threads == self.max_threads {
            return;
        }
        queue.threads += 1;
        drop(queue);
        let waiters = self.clone();
        if thread::Builder::new()
            .spawn(move || waiters.work())
            .is_err()
        {
            self.work();
        }
    }

    fn work(&self) {
        loop {
            let mut queue = self.queue();
            let Some(job) = queue.jobs.pop_front() else {
                queue.threads -= 1;
                return;
            };
            drop(queue);
            job();
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
