// SPDX-License-Identifier: GPL-2.0-only

//! The state of a mount that its workers, timers and sysfs files hold on to.

use crate::cache::ChunkCache;
use crate::host::KernelHost;
use crate::keys::KernelCipher;
use crate::services::Services;
use crate::store::Blobs;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_mount::Mount;
use vfs::task::MemoryAccount;

pub(crate) struct Volume {
    pub(crate) mount: Mount<KernelHost, KernelCipher>,
    pub(crate) blobs: Blobs,
    pub(crate) cache: ChunkCache,
    /// The mounter pays for extensions, whoever calls them.
    pub(crate) account: MemoryAccount,
    /// Prefetch jobs that are queued or running.
    pub(crate) prefetches: AtomicUsize,
    pub(crate) counters: Counters,
    pub(crate) services: Arc<Services>,
}

impl Volume {
    /// The image's record of an inode that the VFS has.
    pub(crate) fn inode(&self, ino: u64) -> Result<puzzlefs_image::Inode<'_>> {
        self.mount.image().inode(ino).ok_or(ENOENT)
    }
}

/// Totals since the mount. `docs/mounting.md` says what each counts.
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) cache_hits: Counter,
    pub(crate) chunks_read: Counter,
    pub(crate) bytes_read: Counter,
    pub(crate) bytes_decoded: Counter,
    pub(crate) failed_checks: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}
