//! Repeats what failed for a reason that may pass.

use std::thread;
use std::time::Duration;

use crate::limits::{MAX_BACKOFF, MAX_RETRY_AFTER};
use crate::{Error, Options};

/// Counts the failures since a transfer last made progress.
pub(super) struct Retry<'a> {
    options: &'a Options,
    failures: u32,
}

impl<'a> Retry<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self {
            options,
            failures: 0,
        }
    }

    pub fn run<T>(mut self, mut attempt: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
        loop {
            match attempt() {
                Ok(value) => return Ok(value),
                Err(error) => self.pause(error)?,
            }
        }
    }

    pub fn made_progress(&mut self) {
        self.failures = 0;
    }

    /// Waits until the next attempt is due, or gives the error back if there is to be none.
    pub fn pause(&mut self, error: Error) -> Result<(), Error> {
        let asked = match error {
            Error::Network(_) => Duration::ZERO,
            Error::Refused {
                status: 408 | 429 | 500 | 502..=504,
                retry_after,
                ..
            } => retry_after.unwrap_or_default(),
            _ => return Err(error),
        };
        if asked > MAX_RETRY_AFTER {
            let seconds = asked.as_secs();
            return Err(Error::Network(format!(
                "{error}; it asks to come back in {seconds} s"
            )));
        }
        if self.failures >= self.options.retries {
            return Err(match self.failures {
                0 => error,
                n => Error::Network(format!("{error}; gave up after {} attempts", n + 1)),
            });
        }
        let backoff = self
            .options
            .backoff
            .saturating_mul(2_u32.saturating_pow(self.failures));
        // The random part keeps the machines of a fleet from returning all at once.
        thread::sleep(
            backoff
                .min(MAX_BACKOFF)
                .mul_f64(0.5 + fastrand::f64() / 2.0)
                .max(asked),
        );
        self.failures += 1;
        Ok(())
    }
}
