// SPDX-License-Identifier: GPL-2.0-only

//! When two files may use the same pages.
//!
//! The key is made of what the driver itself reads and checks, and of nothing that an image merely
//! claims: each extent with its blob, its encoding and its check. Only mounts of one store compare
//! keys. Two files with one key therefore fill a page with the same bytes, under the same checks.
//! For an encrypted image it also has the ID of the key that the mounter proved to hold.
//!
//! The chunks at a file's ends also hold its neighbours, which differ from image to image. So there
//! the bytes themselves stand in for the extents.

use crate::blobs::FileBlobs;
use crate::crew::Crew;
use crate::inode::Record;
use crate::{data, no_memory};
use core::hash::{Hash, Hasher};
use core::ops::Range;
use kernel::prelude::*;
use puzzlefs_base::{OutOfMemory, Vec};
use puzzlefs_image::limits::{AVERAGE_CHUNK_LEN, MAX_CHUNK_LEN};
use puzzlefs_image::{Check, Encoding};
use vfs::shared_pages::Key;

/// Extents are hashed in groups of this many, each starting with the digest so far.
const GROUP: usize = 16;
/// This far into a file, its cuts nearly always no longer depend on what came before it.
const HEAD_LEN: u64 = 2 * MAX_CHUNK_LEN as u64;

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

pub(crate) fn key(crew: &Crew, file: Record<'_>, blobs: &FileBlobs) -> Result<Key> {
    let sha256 = &crew.volume.services.sha256;
    let named = named_part(file, blobs);
    let ends = [0..named.start, named.end..file.size()];
    let mut key = sha256.digest(&read_all(crew, file, blobs, &ends)?)?;

    let mut extents = file
        .pieces_from(&blobs.extents, named.start)
        .take_while(|extent| !named.is_empty() && extent.start < named.end)
        .peekable();
    loop {
        let mut transcript = Transcript(Vec::with_capacity(vfs::PAGE_SIZE));
        (key, &named, crew.volume.mount.image().key_id()).hash(&mut transcript);
        for extent in extents.by_ref().take(GROUP) {
            extent.hash(&mut transcript);
        }
        key = sha256.digest(&transcript.0.map_err(no_memory)?)?;
        if extents.peek().is_none() {
            return Ok(key);
        }
    }
}

/// The part of a file that the key knows by its extents, and not by its bytes.
fn named_part(file: Record<'_>, blobs: &FileBlobs) -> Range<u64> {
    let size = file.size();
    let last = file.extent_at(&blobs.extents, size.saturating_sub(1));
    let (Some(first), Some(last)) = (file.pieces().next(), last) else {
        return 0..size;
    };
    // Under any other check, a blob that is replaced later could give other bytes than those seen.
    let is_fixed = first.chunk.check == Check::Sha256;
    // As in the compressed images that we build. The extents do as well then, and need no read.
    let has_own_chunks = first.chunk.encoding == Encoding::Zstd
        && first.offset == 0
        && size >= AVERAGE_CHUNK_LEN as u64;
    if !is_fixed || has_own_chunks {
        return 0..size;
    }
    let head = HEAD_LEN.min(size);
    head..last.start.max(head)
}

fn read_all(
    crew: &Crew,
    file: Record<'_>,
    blobs: &FileBlobs,
    ranges: &[Range<u64>],
) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for range in ranges {
        // The room is made first, because nothing may allocate while a chunk is lent.
        let len = range.end.wrapping_sub(range.start) as usize;
        bytes.reserve(len).map_err(no_memory)?;
        data::read(crew, file, blobs, range.clone(), &mut |part| {
            bytes.extend_from_slice(part).map_err(no_memory)?;
            Ok(0)
        })?;
    }
    Ok(bytes)
}
