//! From chunks in memory to blobs in the store, and at last to the tag.

use std::sync::{Arc, PoisonError};
use std::thread;
use std::time::Duration;

use puzzlefs_store::Writer;

use super::{Shared, State};
use crate::{Digest, Error};

/// The pause after a failure, such as that of a full disk.
const RETRY_PAUSE: Duration = Duration::from_millis(500);

impl State {
    fn is_tag_due(&self) -> bool {
        self.missing.is_empty() && !self.is_tag_settled
    }
}

impl Shared {
    /// Has a thread save until nothing is left, or until the store has no other user.
    pub(super) fn start_saver(self: &Arc<Self>) {
        if std::mem::replace(&mut self.state().has_saver, true) {
            return;
        }
        let shared = self.clone();
        let saver = move || {
            let mut is_failing = false;
            while Arc::strong_count(&shared) > 1 {
                let failure = shared.save().err();
                if let Some(error) = &failure {
                    if !is_failing {
                        (shared.report)(error);
                    }
                    thread::sleep(RETRY_PAUSE);
                }
                is_failing = failure.is_some();
                let mut state = shared.state();
                if state.fresh.is_empty() && !state.is_tag_due() {
                    state.has_saver = false;
                    return;
                }
            }
        };
        if thread::Builder::new().spawn(saver).is_err() {
            self.state().has_saver = false;
        }
    }

    /// Writes the chunks that are in memory, and sets the tag if the image is whole.
    pub(super) fn save(&self) -> Result<(), Error> {
        let _saving = self.saving.lock().unwrap_or_else(PoisonError::into_inner);
        let state = self.state();
        let fresh = Vec::from_iter(state.fresh.clone());
        let (is_finishing, is_tag_due) = (state.is_finishing, state.is_tag_due());
        drop(state);
        let result = self.write(&fresh, is_tag_due);

        let mut state = self.state();
        for (chunk, bytes) in fresh.iter().filter(|_| result.is_ok()) {
            state.fresh.remove(chunk);
            state.fresh_len -= bytes.len();
        }
        state.is_finishing &= !is_finishing;
        self.changed.notify_all();
        result
    }

    fn write(&self, fresh: &[(Digest, Arc<[u8]>)], is_tag_due: bool) -> Result<(), Error> {
        if fresh.is_empty() && !is_tag_due {
            return Ok(());
        }
        // A writer makes garbage collection wait and remembers failures, so none is kept.
        let writer = self.store.writer()?;
        for (_, bytes) in fresh {
            writer.put(bytes)?;
        }
        writer.flush()?;
        if is_tag_due {
            self.set_tag(&writer)
        } else {
            Ok(())
        }
    }

    fn set_tag(&self, writer: &Writer) -> Result<(), Error> {
        let entry = &self.remote.entry;
        let is_ours = || self.store.resolve(&self.tag).ok().map(|it| it.digest) == self.replaces;
        if self.replaces != Some(entry.digest) && is_ours() {
            let is_sound = |chunk: &&Digest| {
                let is_fetched = self.state().fetched.contains(chunk);
                is_fetched || self.check(chunk)
            };
            if self.chunks.iter().filter(is_sound).count() < self.chunks.len() {
                return Ok(());
            }
            // The checks may have taken long.
            if is_ours() {
                writer.tag(&self.tag, entry)?;
            }
        }
        let mut state = self.state();
        state.is_tag_settled = true;
        state.bases.clear();
        Ok(())
    }
}
