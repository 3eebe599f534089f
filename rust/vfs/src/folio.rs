// SPDX-License-Identifier: GPL-2.0-only

//! Filling the page cache.
//!
//! C header: [`include/linux/pagemap.h`](srctree/include/linux/pagemap.h)

use crate::bindings;
use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::NonNull;
use kernel::prelude::*;

/// A folio that is being read. Dropping it unlocks it: as up to date only if it is full.
///
/// # Invariants
///
/// This value owns the lock of `raw`, which is not up to date and has `size` bytes. The first
/// `filled` of them are written.
struct LockedFolio {
    raw: NonNull<bindings::folio>,
    size: usize,
    filled: usize,
}

impl LockedFolio {
    /// # Safety
    ///
    /// `raw` must be null, or a folio that is not up to date, whose lock the caller hands over.
    unsafe fn from_raw(raw: *mut bindings::folio) -> Option<Self> {
        let raw = NonNull::new(raw)?;
        Some(Self {
            raw,
            // SAFETY: By the contract.
            size: unsafe { bindings::shim_folio_size(raw.as_ptr()) },
            filled: 0,
        })
    }

    /// Appends what fits, and returns the rest.
    fn write<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let room = self.size.wrapping_sub(self.filled);
        let (now, rest) = bytes.split_at_checked(room).unwrap_or((bytes, &[]));
        // SAFETY: We hold the lock, and `now` fits behind `filled`.
        unsafe {
            bindings::shim_memcpy_to_folio(self.raw.as_ptr(), self.filled, now.as_ptr(), now.len())
        };
        self.filled = self.filled.wrapping_add(now.len());
        rest
    }

    /// Zeroes the rest, and so completes the folio.
    fn finish(mut self) {
        // SAFETY: We hold the lock, and `filled` is at most the size.
        unsafe { bindings::shim_folio_zero_from(self.raw.as_ptr(), self.filled) };
        self.filled = self.size;
    }
}

impl Drop for LockedFolio {
    fn drop(&mut self) {
        // SAFETY: We own the lock, and give it up once.
        unsafe { bindings::shim_folio_end_read(self.raw.as_ptr(), self.filled == self.size) }
    }
}

/// A run of locked folios, which takes a file's bytes in order.
///
/// Each folio becomes readable when its last byte is written. Those that are left incomplete are
/// unlocked as unread, so a reader never sees a byte that the file system did not write.
///
/// # Invariants
///
/// `readahead`, if any, is that of a running `->readahead`. `remaining` starts at the first
/// unwritten byte of `current`, or else of the next folio of `readahead`.
pub struct Folios<'a> {
    readahead: Option<NonNull<bindings::readahead_control>>,
    current: Option<LockedFolio>,
    remaining: Range<u64>,
    file_size: u64,
    started: bool,
    _call: PhantomData<&'a mut ()>,
}

impl Folios<'_> {
    fn new(
        readahead: Option<NonNull<bindings::readahead_control>>,
        current: Option<LockedFolio>,
        remaining: Range<u64>,
    ) -> Self {
        Self {
            readahead,
            current,
            remaining,
            file_size: 0,
            started: false,
            _call: PhantomData,
        }
    }

    /// # Safety
    ///
    /// `folio` must not be up to date, and the caller hands over its lock.
    pub(crate) unsafe fn of_folio(folio: *mut bindings::folio) -> Self {
        // SAFETY: By the contract.
        let (start, current) = unsafe {
            (
                bindings::shim_folio_pos(folio) as u64,
                LockedFolio::from_raw(folio),
            )
        };
        let end = start.saturating_add(current.as_ref().map_or(0, |folio| folio.size as u64));
        Self::new(None, current, start..end)
    }

    /// # Safety
    ///
    /// `control` must be that of a `->readahead` which runs while the result lives.
    pub(crate) unsafe fn of_readahead(control: *mut bindings::readahead_control) -> Self {
        // SAFETY: By the contract.
        let range = unsafe { readahead_range(control) };
        Self::new(NonNull::new(control), None, range)
    }

    /// The bytes of the file that are still wanted. The range ends at the file's end at the latest.
    pub fn remaining(&self) -> Range<u64> {
        self.remaining.start..self.remaining.end.min(self.file_size)
    }

    /// Tries to take in the uncached pages of `wanted` next to the run, before anything is written.
    pub fn widen(&mut self, wanted: Range<u64>) {
        let Some(readahead) = self.readahead.filter(|_| !self.started) else {
            return;
        };
        let start = wanted.start.min(self.remaining.start);
        let end = wanted.end.min(self.file_size).max(self.remaining.end);
        // SAFETY: By the invariant, and no folio has been taken from it.
        unsafe {
            bindings::readahead_expand(
                readahead.as_ptr(),
                start as i64,
                end.wrapping_sub(start) as usize,
            );
            self.remaining = readahead_range(readahead.as_ptr());
        }
    }

    /// Appends bytes. It is an error to give more than [`Self::remaining`].
    pub fn write(&mut self, mut bytes: &[u8]) -> Result {
        let end = self.remaining.start.checked_add(bytes.len() as u64);
        self.remaining.start = end
            .filter(|&end| end <= self.remaining().end)
            .ok_or(EINVAL)?;
        self.started = true;
        while !bytes.is_empty() {
            let mut folio = self.next().ok_or(EINVAL)?;
            bytes = folio.write(bytes);
            if folio.filled == folio.size {
                folio.finish();
            } else {
                self.current = Some(folio);
            }
        }
        Ok(())
    }

    fn next(&mut self) -> Option<LockedFolio> {
        self.current.take().or_else(|| {
            // SAFETY: By the invariant; readahead hands over locked folios that are unread.
            unsafe {
                LockedFolio::from_raw(bindings::shim_readahead_folio(self.readahead?.as_ptr()))
            }
        })
    }

    /// Has `source` write what the folios hold of a file of `file_size` bytes.
    pub(crate) fn fill(
        mut self,
        file_size: u64,
        source: impl FnOnce(&mut Self) -> Result,
    ) -> Result {
        self.file_size = file_size;
        if !self.remaining().is_empty() {
            source(&mut self)?;
        }
        if !self.remaining().is_empty() {
            return Err(EIO);
        }
        // What is left lies past the end of the file.
        while let Some(folio) = self.next() {
            folio.finish();
        }
        Ok(())
    }
}

/// # Safety
///
/// `readahead` must be live.
unsafe fn readahead_range(readahead: *mut bindings::readahead_control) -> Range<u64> {
    // SAFETY: By the contract.
    let (start, len) = unsafe {
        (
            bindings::shim_readahead_pos(readahead),
            bindings::shim_readahead_length(readahead),
        )
    };
    start as u64..(start as u64).saturating_add(len as u64)
}
