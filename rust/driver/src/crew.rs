// SPDX-License-Identifier: GPL-2.0-only

//! A volume with the workers that read it.

use crate::volume::Volume;
use kernel::prelude::*;
use kernel::sync::Arc;
use vfs::work::Workers;

/// Jobs that each queue runs at once, and so blobs that it has open.
pub(crate) const MAX_JOBS: u8 = 32;

/// Jobs hold the volume and not this, whose end waits for them.
pub(crate) struct Crew {
    /// Runs what may wait for a lock of the store, whose holder may be waiting for one of our reads.
    pub(crate) errands: Workers,
    /// Runs what readers wait for. Nothing else may take up its workers.
    pub(crate) loaders: Workers,
    pub(crate) volume: Arc<Volume>,
}

impl Crew {
    pub(crate) fn new(volume: Arc<Volume>) -> Result<Self> {
        Ok(Self {
            errands: Workers::new(crate::NAME, MAX_JOBS)?,
            loaders: Workers::new(crate::NAME, MAX_JOBS)?,
            volume,
        })
    }
}
