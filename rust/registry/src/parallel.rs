//! Runs transfers side by side.

use std::panic::resume_unwind;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crate::Error;

/// Applies `work` to every item on up to `jobs` threads. After a failure no further item starts.
pub fn map<T: Sync, R: Send>(
    jobs: usize,
    items: &[T],
    work: impl Fn(&T) -> Result<R, Error> + Sync,
) -> Result<Vec<R>, Error> {
    let (next, failure) = (AtomicUsize::new(0), OnceLock::new());
    let worker = || {
        let mut results = Vec::new();
        while failure.get().is_none() {
            let index = next.fetch_add(1, Ordering::Relaxed);
            match items.get(index).map(&work) {
                Some(Ok(result)) => results.push((index, result)),
                Some(Err(error)) => drop(failure.set(error)),
                None => break,
            }
        }
        results
    };
    let mut results = thread::scope(|scope| {
        let others: Vec<_> = (1..jobs.min(items.len()))
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, worker).ok())
            .collect();
        let mut results = worker();
        for other in others {
            results.extend(other.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|(index, _)| *index);
    match failure.into_inner() {
        Some(error) => Err(error),
        None => Ok(results.into_iter().map(|(_, result)| result).collect()),
    }
}
