//! Fetching chunks before anyone reads them.

use std::thread;
use std::time::{Duration, Instant};

use super::{LazyStore, State};
use crate::{Digest, Error};

/// So many chunks are fetched at a time. A reader who wants the last of them waits for all.
const BATCH: usize = 64;
/// Readers count as done when they have needed nothing for so long.
const QUIET: Duration = Duration::from_secs(1);
/// After this, readers no longer hold up the rest.
const COURTESY: Duration = Duration::from_secs(10);

impl LazyStore {
    /// Fetches the missing chunks of a published image's start list, in the order in which they
    /// were read. They lie together in one pack, so an empty store needs two requests.
    pub fn fetch_start_list(&self, list: &Digest) -> Result<(), Error> {
        let shared = self.shared();
        if shared.state().missing.is_empty() {
            return Ok(());
        }
        let list = shared.remote.start_list(list)?;
        let claim = shared.state().claim(&list.chunks());
        let result = shared.remote.fetch_listed(&list, &claim, shared);
        let mut state = shared.state();
        for chunk in &claim {
            state.claimed.remove(chunk);
        }
        shared.changed.notify_all();
        result
    }

    /// Fetches all that is missing, and sets the tag. At first it leaves the link to readers.
    pub fn fetch_rest(&self) -> Result<(), Error> {
        let (shared, began) = (self.shared(), Instant::now());
        // How many chunks have arrived, if only this thread has brought any since it last looked.
        let mut expected = None;
        let mut next = 0;
        loop {
            let state = shared.state();
            if state.missing.is_empty() {
                drop(state);
                return shared.save();
            }
            let (arrived, is_busy) = (state.fetched.len(), !state.claimed.is_empty());
            drop(state);
            if began.elapsed() < COURTESY && (is_busy || expected != Some(arrived)) {
                expected = Some(arrived);
                thread::sleep(QUIET);
                continue;
            }
            let claim = shared.state().claim_next(&shared.chunks, &mut next);
            if claim.is_empty() {
                // What others are fetching may yet fail.
                drop(shared.state_after(|state| !state.claimed.is_empty()));
                next = 0;
            }
            shared.fetch_claimed(&claim)?;
            expected = Some(arrived + claim.len());
        }
    }
}

impl State {
    fn claim_next(&mut self, chunks: &[Digest], next: &mut usize) -> Vec<Digest> {
        let mut claim = Vec::new();
        while claim.len() < BATCH && *next < chunks.len() {
            claim.extend(self.claim(&chunks[*next..=*next]));
            *next += 1;
        }
        claim
    }
}
