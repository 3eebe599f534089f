// SPDX-License-Identifier: GPL-2.0-only

//! Reading one chunk into its slot.
//!
//! This always runs in a worker. Chunks are then read, hashed and decoded on several CPUs at once;
//! the reader can be killed while a store hangs; and the store's file system is entered on a fresh
//! stack, with none of the reader's locks or freeze protection.

use crate::blobs::Found;
use crate::cache::Slot;
use crate::store::OpenBlob;
use crate::superblock::PuzzleFs;
use crate::volume::Volume;
use crate::{error, no_memory};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_base::Vec;
use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_image::{Blob, Chunk, ChunkTools, Encoding};
use vfs::task;

/// Jobs that run at once for one mount, and so blobs that it has open.
pub(crate) const MAX_JOBS: u8 = 64;

/// Finishes a slot that the caller has claimed, in a worker.
pub(crate) fn spawn(mount: &PuzzleFs, slot: &Arc<Slot>, blob: Found) {
    let (volume, claimed) = (mount.volume.clone(), slot.clone());
    if let Err(error) = mount.workers.spawn(move || run(&volume, &claimed, blob)) {
        mount.volume.cache.finish(slot, Err(error));
    }
}

/// Finishes a slot that the caller has claimed.
pub(crate) fn run(volume: &Volume, slot: &Arc<Slot>, blob: Found) {
    // Readers wait for this with folios locked, so reclaim must not wait for them in turn.
    let bytes = task::without_fs_reclaim(|| {
        volume.account.charge(|| {
            volume
                .blobs
                .mounter
                .apply(|| read(volume, &slot.chunk, blob))
        })
    });
    volume.cache.finish(slot, bytes);
}

fn read(volume: &Volume, chunk: &Chunk, blob: Found) -> Result<(Vec<u8>, usize)> {
    let blob = blob.and_then(|file| Ok(OpenBlob::open(&file)?));
    let blob = blob.map_err(|cause| report(volume, &chunk.blob().open_error(cause)))?;
    let mut output = volume.cache.take_buffer()?;
    let mut scratch = match chunk.encoding {
        Encoding::Raw => Vec::new(),
        _ if blob.size() <= MAX_CHUNK_LEN as u64 => volume.cache.take_buffer()?,
        _ => Vec::filled(0, MAX_STORED_CHUNK_LEN).map_err(no_memory)?,
    };
    let tools = ChunkTools {
        sha256: &mut &*volume.services,
        zstd: &mut &*volume.services,
        decoder: Some(&volume.mount),
        scratch: &mut scratch,
    };
    let len = chunk
        .read(&blob, tools, &mut output)
        .map_err(|cause| report(volume, &cause))?;
    if !scratch.is_empty() {
        volume.cache.return_buffer(scratch);
    }
    volume.counters.chunks_read.add(1);
    volume.counters.bytes_read.add(blob.size());
    volume.counters.bytes_decoded.add(len as u64);
    Ok((output, len))
}

/// Logs why a chunk cannot be read, and returns what its readers get.
pub(crate) fn report(volume: &Volume, cause: &puzzlefs_image::Error) -> Error {
    if error(cause.errno()) == ENOMEM {
        return ENOMEM;
    }
    if !cause.is_host_failure() {
        volume.counters.failed_checks.add(1);
    }
    vfs::log::error::<PuzzleFs>(format_args!(
        "image {}: {cause}",
        volume.mount.image().manifest_digest()
    ));
    EIO
}
