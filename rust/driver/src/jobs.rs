// SPDX-License-Identifier: GPL-2.0-only

//! The jobs that fill slots.
//!
//! A job that looks up a blob claims its slot only afterwards, and is an errand. So a reader who
//! has the blob never waits for a lookup; [`crate::blobs`] says why it must not.

use crate::blobs::Found;
use crate::cache::Slot;
use crate::crew::{Crew, MAX_JOBS};
use crate::load;
use core::sync::atomic::Ordering;
use vfs::task::IoAccount;

/// Sees to it that the slot is finished.
pub(crate) fn load(crew: &Crew, slot: &Slot, blob: Found) {
    if !slot.claim() {
        return crew.volume.counters.cache_hits.add(1);
    }
    let (volume, claimed, reader) = (crew.volume.clone(), slot.clone(), IoAccount::current());
    let job = move || load::run(&volume, &claimed, &blob, &reader);
    if let Err(error) = crew.loaders.spawn(job) {
        crew.volume.cache.finish(slot, Err(error));
    }
}

/// As [`load`], for a blob that `open` did not look for.
pub(crate) fn find_and_load(crew: &Crew, slot: &Slot) {
    let (volume, wanted, reader) = (crew.volume.clone(), slot.clone(), IoAccount::current());
    let job = move || {
        let blob = volume.blobs.find(&wanted.chunk().digest);
        if wanted.claim() {
            load::run(&volume, &wanted, &blob, &reader);
        }
    };
    match crew.errands.spawn(job) {
        Err(error) if slot.claim() => crew.volume.cache.finish(slot, Err(error)),
        _ => {}
    }
}

/// Loads the slot if that is easy. A blob that is not there is left for a reader to report.
pub(crate) fn prefetch(crew: &Crew, slot: Slot) {
    let (volume, reader) = (crew.volume.clone(), IoAccount::current());
    let job = move || {
        let blob = volume.blobs.find(&slot.chunk().digest);
        if blob.is_ok() && slot.claim() {
            load::run(&volume, &slot, &blob, &reader);
        }
        volume.prefetches.fetch_sub(1, Ordering::Relaxed);
    };
    let prefetches = &crew.volume.prefetches;
    if prefetches.fetch_add(1, Ordering::Relaxed) >= MAX_JOBS.into()
        || crew.errands.spawn(job).is_err()
    {
        prefetches.fetch_sub(1, Ordering::Relaxed);
    }
}
