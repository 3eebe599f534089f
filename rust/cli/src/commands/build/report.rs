//! The progress and the warnings of a build.

use std::sync::{Mutex, MutexGuard, PoisonError};

use indicatif::ProgressBar;
use puzzlefs_builder::{Observer, Stage};

use crate::{output, progress};

pub struct Report(Mutex<ProgressBar>);

impl Report {
    pub fn new() -> Self {
        Self(Mutex::new(ProgressBar::hidden()))
    }

    /// Starts with a stage that is not a build's.
    pub fn with(bar: ProgressBar) -> Self {
        Self(Mutex::new(bar))
    }

    /// Shows how far an upload is, which starts with nothing `done`.
    pub fn show_upload(&self, done: u64, total: u64) {
        let mut bar = self.bar();
        if done == 0 {
            bar.finish_and_clear();
            *bar = progress::bytes("Pushing", Some(total));
        }
        bar.set_position(done);
    }

    fn bar(&self) -> MutexGuard<'_, ProgressBar> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Report {
    fn start(&self, stage: Stage, bytes: Option<u64>) {
        let mut bar = self.bar();
        bar.finish_and_clear();
        *bar = match stage {
            Stage::Reading => progress::bytes("Reading", bytes),
            Stage::Storing => progress::bytes("Storing", bytes),
            Stage::Finishing => progress::items("Syncing", 1),
        };
        bar.tick();
    }

    fn advance(&self, bytes: u64) {
        self.bar().inc(bytes);
    }

    fn warn(&self, message: &str) {
        self.bar().suspend(|| output::warn(message));
    }
}
