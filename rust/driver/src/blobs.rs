// SPDX-License-Identifier: GPL-2.0-only

//! The blobs of an open file.
//!
//! Looking up a blob can wait for the lock of the store's directory. `getdents` holds that lock
//! while it touches user memory, which may be a mapping of our file. So a page fault that looked
//! up a blob could deadlock, and so could any reader that did it with a folio locked, in a worker
//! or not. `open` is the one step before every read that holds no such lock. It finds all of the
//! file's blobs, and the inode keeps their dentries; no blob stays open.
//!
//! That would take seconds for a file of gigabytes, so its blobs are looked up as they are read.
//! The deadlock then needs someone to list the store into a mapping of that very file, and ends
//! when they are killed.

use crate::inode::Record;
use crate::volume::Volume;
use crate::{error, no_memory};
use core::sync::atomic::{AtomicBool, Ordering};
use kernel::prelude::*;
use puzzlefs_base::{mutex, Mutex, Vec};
use puzzlefs_image::{Encoding, Errno, Extents, OpenError};
use vfs::backing::RegularFile;
use vfs::task;

/// `open` finds the blobs of a file of up to so many extents, which is about 80 MiB.
const MAX_KEPT: usize = 1024;

/// A blob that is not there does not fail `open`, only the reads that need it.
pub(crate) type Found = Result<RegularFile, OpenError>;

pub(crate) struct FileBlobs {
    pub(crate) extents: Extents,
    /// One for each extent, once they have been looked for. A hole has none.
    found: Mutex<Vec<Option<Found>>>,
    all_found: AtomicBool,
    /// Once a read has failed, every `open` looks again, so that a repair takes effect.
    suspect: AtomicBool,
    /// Whether only the store fixes the content, and no extension has a part in it.
    is_plain: AtomicBool,
}

impl FileBlobs {
    pub(crate) fn new(file: Record<'_>) -> Result<Self> {
        Ok(Self {
            extents: file.extents().map_err(no_memory)?,
            found: mutex!(Vec::new()).map_err(no_memory)?,
            all_found: AtomicBool::new(false),
            suspect: AtomicBool::new(false),
            is_plain: AtomicBool::new(false),
        })
    }

    /// Whether the inode keeps its blobs, or is to.
    pub(crate) fn are_kept(&self, file: Record<'_>) -> bool {
        file.pieces().len() <= MAX_KEPT || !self.found.lock().is_empty()
    }

    /// Whether `open` need not look for them.
    pub(crate) fn are_sound(&self) -> bool {
        self.all_found.load(Ordering::Acquire) && !self.suspect.load(Ordering::Relaxed)
    }

    /// Whether the file may be read from another mount's pages. Having found the blobs shows that
    /// this mount could have read them itself.
    pub(crate) fn may_be_shared(&self) -> bool {
        self.are_sound() && self.is_plain.load(Ordering::Relaxed)
    }

    pub(crate) fn report_failure(&self) {
        self.suspect.store(true, Ordering::Relaxed);
    }

    /// Looks for all of them. The caller must not be in a page fault, or have a folio locked.
    pub(crate) fn find(&self, volume: &Volume, file: Record<'_>) -> Result {
        let mut found =
            Vec::<Option<Found>>::with_capacity(file.pieces().len()).map_err(no_memory)?;
        let (mut previous, mut is_plain) = (None, file.pieces().len() != 0);
        for extent in file.pieces() {
            if !task::relax() {
                return Err(EINTR);
            }
            let digest = extent.chunk.digest;
            let blob = match found.last() {
                _ if extent.is_hole() => None,
                Some(same @ Some(_)) if previous == Some(digest) => same.clone(),
                _ => Some(volume.blobs.find(&digest)),
            };
            if let Some(Err(OpenError::Host(errno @ (Errno::ENOMEM | Errno::EINTR)))) = blob {
                return Err(error(errno.0));
            }
            found.push(blob).map_err(no_memory)?;
            previous = Some(digest);
            is_plain &= !matches!(extent.chunk.encoding, Encoding::Codec(_));
        }
        self.is_plain.store(is_plain, Ordering::Relaxed);
        let all_found = found.iter().flatten().all(Result::is_ok);
        // The old dentries are dropped after the lock, since that can wait for their file system.
        core::mem::swap(&mut *self.found.lock(), &mut found);
        self.all_found.store(all_found, Ordering::Release);
        Ok(())
    }

    /// The blob of the extent with this index, if it has been looked for.
    pub(crate) fn get(&self, index: usize) -> Option<Found> {
        self.found.lock().get(index).cloned().flatten()
    }
}
