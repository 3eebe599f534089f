//! From a missing chunk to one in memory.

use std::sync::Arc;
use std::thread;

use super::{Shared, State};
use crate::remote::Sink;
use crate::{Digest, Error};

/// The most chunks that are fetched ahead of a reader.
const MAX_READ_AHEAD: usize = 32;
/// With more bytes than this in memory, fetching waits for the disk and fails with it.
const MAX_FRESH: usize = 64 << 20;

impl State {
    /// Takes those of `chunks` that are missing and that no other thread is fetching.
    pub(super) fn claim(&mut self, chunks: &[Digest]) -> Vec<Digest> {
        let takes = |chunk: &Digest| self.missing.contains(chunk) && self.claimed.insert(*chunk);
        chunks.iter().copied().filter(takes).collect()
    }
}

impl Shared {
    /// Gives the chunk at `index` if it is in memory, and else makes sure that the store has it.
    pub(super) fn ensure(self: &Arc<Self>, index: usize) -> Result<Option<Arc<[u8]>>, Error> {
        let chunk = self.chunks[index];
        // No read of the last chunk returns before the tag is there.
        let is_busy = |state: &mut State| {
            state.claimed.contains(&chunk) || state.is_finishing && state.fresh.contains_key(&chunk)
        };
        let claim = loop {
            let mut state = self.state_after(is_busy);
            if let Some(bytes) = state.fresh.get(&chunk) {
                return Ok(Some(bytes.clone()));
            }
            if state.missing.contains(&chunk) {
                let wanted = self.with_read_ahead(index, &state);
                break state.claim(wanted);
            }
            drop(state);
            if self.check(&chunk) {
                return Ok(None);
            }
        };

        let fetch = {
            let (shared, claim) = (self.clone(), claim.clone());
            move || shared.fetch_claimed(&claim)
        };
        // The chunks ahead go on arriving after the reader has its own.
        let thread = (claim.len() > 1)
            .then(|| thread::Builder::new().spawn(fetch).ok())
            .flatten();
        let result = thread.is_none().then(|| self.fetch_claimed(&claim));
        let state = self.state_after(is_busy);
        let (fresh, is_missing) = (
            state.fresh.get(&chunk).cloned(),
            state.missing.contains(&chunk),
        );
        drop(state);
        // A failure further ahead is for whoever reads there.
        if is_missing {
            result.or_else(|| thread?.join().ok()).transpose()?;
        }
        Ok(fresh)
    }

    /// A reader that has gone through many chunks in order is likely to go on.
    fn with_read_ahead(&self, index: usize, state: &State) -> &[Digest] {
        let behind = self.chunks[..index].iter().rev().take(2 * MAX_READ_AHEAD);
        let ahead = behind
            .take_while(|chunk| state.fetched.contains(chunk))
            .count()
            / 2;
        &self.chunks[index..self.chunks.len().min(index + 1 + ahead)]
    }

    /// Fetches what [`State::claim`] gave, and releases it.
    pub(super) fn fetch_claimed(self: &Arc<Self>, claim: &[Digest]) -> Result<(), Error> {
        // Another process may have brought some of them.
        let (present, absent): (Vec<_>, Vec<_>) = claim.iter().partition(|it| self.is_intact(it));
        present.iter().for_each(|chunk| self.arrive(chunk, None));
        let result = self.remote.fetch(&absent, self);
        let mut state = self.state();
        for chunk in claim {
            state.claimed.remove(chunk);
        }
        self.changed.notify_all();
        result
    }

    /// Notes that a chunk is here: in memory, or without `bytes` in the store.
    fn arrive(self: &Arc<Self>, chunk: &Digest, bytes: Option<Vec<u8>>) {
        let mut state = self.state();
        state.claimed.remove(chunk);
        if !state.missing.remove(chunk) {
            return;
        }
        state.fetched.insert(*chunk);
        if let Some(bytes) = bytes {
            state.fresh_len += bytes.len();
            state.fresh.insert(*chunk, bytes.into());
        }
        let is_last = state.missing.is_empty();
        state.is_finishing |= is_last;
        self.changed.notify_all();
        drop(state);
        // After a failure here, the saver tries again and reports.
        if !is_last || self.save().is_err() {
            self.start_saver();
        }
    }
}

impl Sink for Arc<Shared> {
    fn wants(&self, chunk: &Digest) -> bool {
        self.state().missing.contains(chunk)
    }

    fn has(&self, chunk: &Digest) -> bool {
        !self.wants(chunk)
    }

    fn take(&self, chunk: &Digest, bytes: Vec<u8>) -> Result<(), Error> {
        if Digest::of(&bytes) != *chunk {
            return Err(Error::Damaged(*chunk));
        }
        if self.state().fresh_len > MAX_FRESH {
            self.save()?;
        }
        self.arrive(chunk, Some(bytes));
        Ok(())
    }
}
