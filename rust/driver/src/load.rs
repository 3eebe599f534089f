// SPDX-License-Identifier: GPL-2.0-only

//! Reading one chunk into its slot.
//!
//! This always runs in a worker. Chunks are then read, hashed and decoded on several CPUs at once;
//! the reader can be killed while a store hangs; and the store's file system is entered on a fresh
//! stack, with none of the reader's locks or freeze protection.

use crate::blobs::Found;
use crate::cache::{Buffer, Slot};
use crate::error;
use crate::store::OpenBlob;
use crate::volume::Volume;
use kernel::prelude::*;
use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_image::{Blob, Chunk, ChunkTools, Cipher, DecodeError, Decoder, Digest, Encoding};
use vfs::task::{self, IoAccount};

/// Finishes a slot that the caller has claimed.
///
/// No cgroup is charged for the buffers. Its own reclaim could not get them back, so another
/// cgroup's reads would get its processes killed.
pub(crate) fn run(volume: &Volume, slot: &Slot, blob: &Found, reader: &IoAccount) {
    let as_mounter = || {
        volume
            .blobs
            .mounter
            .apply(|| read(volume, slot.chunk(), blob))
    };
    // Readers wait for this with folios locked, so reclaim must not wait for them in turn.
    let bytes = task::without_fs_reclaim(|| reader.charge(as_mounter));
    volume.cache.finish(slot, bytes);
}

/// A decoder's memory stays with its extension, so it is the mounter's.
struct ChargedDecoder<'a>(&'a Volume);

impl Decoder for ChargedDecoder<'_> {
    fn decode(
        &self,
        extension: &Digest,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<usize, DecodeError> {
        let Volume { account, mount, .. } = self.0;
        account.charge(|| mount.decode(extension, input, output))
    }

    fn cipher(&self) -> Option<&dyn Cipher> {
        self.0.mount.cipher()
    }
}

fn read(volume: &Volume, chunk: &Chunk, blob: &Found) -> Result<Buffer> {
    let blob = match blob {
        Ok(file) => OpenBlob::open(file).map_err(Into::into),
        Err(cause) => Err(*cause),
    };
    let blob = blob.map_err(|cause| report(volume, &chunk.blob().open_error(cause)))?;
    let mut output = Buffer::take(&volume.cache)?;
    let mut scratch = match chunk.encoding {
        Encoding::Raw => Buffer::new(0)?,
        _ if blob.size() <= MAX_CHUNK_LEN as u64 => Buffer::take(&volume.cache)?,
        _ => Buffer::new(MAX_STORED_CHUNK_LEN)?,
    };
    let tools = ChunkTools {
        sha256: &mut &*volume.services,
        zstd: &mut &*volume.services,
        decoder: Some(&ChargedDecoder(volume)),
        scratch: &mut scratch.room,
    };
    output.len = chunk
        .read(&blob, tools, &mut output.room)
        .map_err(|cause| report(volume, &cause))?;
    scratch.give_back(&volume.cache);
    volume.counters.chunks_read.add(1);
    volume.counters.bytes_read.add(blob.size());
    volume.counters.bytes_decoded.add(output.len as u64);
    Ok(output)
}

/// Logs why a blob cannot be read, and returns what its readers get.
pub(crate) fn report(volume: &Volume, cause: &puzzlefs_image::Error) -> Error {
    if error(cause.errno()) == ENOMEM {
        return ENOMEM;
    }
    if !cause.is_host_failure() {
        volume.counters.failed_checks.add(1);
    }
    vfs::log::error(
        crate::NAME,
        format_args!("image {}: {cause}", volume.mount.image().manifest_digest()),
    );
    EIO
}
