// SPDX-License-Identifier: GPL-2.0-only

//! Loading a part of a large image's metadata, when a lookup or a listing first needs it.
//!
//! A worker reads it, for the reasons that [`crate::load`] gives. No page fault waits for that, so it
//! may look the blob up, and finds one that was repaired.

use crate::crew::Crew;
use crate::load::report;
use crate::volume::Volume;
use crate::{errno, error};
use core::sync::atomic::{AtomicU32, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_image::PartLoader;
use vfs::task::{self, IoAccount};

/// Any other outcome is an errno.
const LOADED: u32 = 0;
const PENDING: u32 = u32::MAX;

impl PartLoader for Crew {
    type Error = Error;

    #[cold]
    fn load(&self, part: usize) -> Result {
        let outcome = Arc::new(AtomicU32::new(PENDING), GFP_KERNEL)?;
        let (volume, shared, reader) = (self.volume.clone(), outcome.clone(), IoAccount::current());
        self.errands.spawn(move || {
            // The part stays for as long as the mount does, so it is the mounter's.
            let as_mounter = || volume.blobs.mounter.apply(|| read(&volume, part));
            let result = reader.charge(|| volume.account.charge(as_mounter));
            let code = result.map_or_else(|error| errno(error).0.cast_unsigned(), |()| LOADED);
            shared.store(code, Ordering::Release);
            task::wake_all(&shared);
        })?;
        loop {
            match outcome.load(Ordering::Acquire) {
                PENDING => task::wait_while(&outcome, PENDING, task::FOREVER)?,
                LOADED => return Ok(()),
                code => return Err(error(code.cast_signed())),
            }
        }
    }

    fn report(&self, cause: puzzlefs_image::Error) -> Error {
        report(&self.volume, &cause)
    }
}

fn read(volume: &Volume, part: usize) -> Result {
    let image = volume.mount.image();
    let rootfs = image.blob_of_parts().ok_or(EIO)?;
    let blob = (volume.blobs.open(&rootfs.digest)).map_err(|cause| rootfs.open_error(cause));
    blob.and_then(|blob| image.load_part(part, &blob, &mut &*volume.services))
        .map_err(|cause| report(volume, &cause))
}
