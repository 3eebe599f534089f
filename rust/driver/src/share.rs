// SPDX-License-Identifier: GPL-2.0-only

//! When two files may use the same pages.
//!
//! The key is made of what the driver itself would read and check, and of nothing that an image
//! merely claims: the store, and each extent with its blob, its encoding and its check. Two files
//! with one key therefore fill a page with the same bytes, under the same checks.

use crate::inode::Record;
use crate::no_memory;
use crate::volume::Volume;
use core::hash::{Hash, Hasher};
use kernel::prelude::*;
use puzzlefs_base::{OutOfMemory, Vec};
use vfs::shared_pages::Key;

/// Extents are hashed in groups of this many, each starting with the digest so far.
const GROUP: usize = 16;

/// Collects what `Hash` writes, which differs for any two values that are not equal.
struct Transcript(Result<Vec<u8>, OutOfMemory>);

impl Hasher for Transcript {
    fn write(&mut self, bytes: &[u8]) {
        if let Ok(Err(failure)) = self
            .0
            .as_mut()
            .map(|written| written.extend_from_slice(bytes))
        {
            self.0 = Err(failure);
        }
    }

    fn finish(&self) -> u64 {
        self.0.as_ref().map_or(0, |written| written.len() as u64)
    }
}

pub(crate) fn key(volume: &Volume, file: Record<'_>) -> Result<Key> {
    let mut key = Key::default();
    let mut extents = file.pieces();
    while extents.len() != 0 {
        let mut transcript = Transcript(Vec::with_capacity(vfs::PAGE_SIZE));
        (key, volume.blobs.directory.identity()).hash(&mut transcript);
        for extent in extents.by_ref().take(GROUP) {
            extent.hash(&mut transcript);
        }
        key = volume
            .services
            .sha256
            .digest(&transcript.0.map_err(no_memory)?)?;
    }
    Ok(key)
}
