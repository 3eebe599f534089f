//! Threads for the reads that wait for a remote store, so that those do not hold up the others.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

/// Further reads wait in the queue, where they cost no thread.
const MAX_THREADS: usize = 32;

type Job = Box<dyn FnOnce() + Send>;

/// Its threads start on demand, and end when the queue is empty.
#[derive(Clone, Default)]
pub struct Waiters(Arc<Mutex<Queue>>);

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    threads: usize,
}

impl Waiters {
    pub fn run(&self, job: impl FnOnce() + Send + 'static) {
        let mut queue = self.queue();
        queue.jobs.push_back(Box::new(job));
        if queue.threads == MAX_THREADS {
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
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
