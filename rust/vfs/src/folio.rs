// SPDX-License-Identifier: GPL-2.0-only

//! Filling the page cache.
//!
//! C header: [`include/linux/pagemap.h`](srctree/include/linux/pagemap.h)

use crate::error::status;
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::NonNull;
use kernel::ffi::c_int;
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

    fn fill<T: FileSystem>(mut self, inode: Option<&Inode<T>>) -> Result {
        let inode = inode.ok_or(EIO)?;
        self.file_size = inode.size();
        if !self.remaining().is_empty() {
            T::fill(inode, &mut self)?;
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

/// Makes `T` fill the page cache of an inode.
///
/// # Safety
///
/// `inode` must be new, and either an inode of `T` or one that holds `T`'s shared pages.
pub(crate) unsafe fn set_operations<T: FileSystem>(inode: *mut bindings::inode) {
    // SAFETY: Nobody else uses a new inode.
    unsafe {
        (*(*inode).i_mapping).a_ops = &Callbacks::<T>::TABLE;
        bindings::shim_set_large_folios((*inode).i_mapping);
    }
}

/// The page cache calls these on a mapping that [`set_operations`] set up for `T`.
struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    const TABLE: bindings::address_space_operations = bindings::address_space_operations {
        read_folio: Some(Self::read_folio),
        readahead: Some(Self::readahead),
        #[cfg(CONFIG_MIGRATION)]
        migrate_folio: Some(bindings::filemap_migrate_folio),
        ..bindings::empty()
    };

    /// The inode that supplies the bytes. Shared pages are filled by the mount of whoever reads.
    ///
    /// # Safety
    ///
    /// `mapping` must be as the type says, and `file` null or open on it, both for `'a`.
    unsafe fn source<'a>(
        mapping: *mut bindings::address_space,
        file: *mut bindings::file,
    ) -> Option<&'a Inode<T>> {
        // SAFETY: Only the inodes of shared pages have private data, and only open files of `T`
        // are given their mappings.
        unsafe {
            let host = (*mapping).host;
            if (*host).i_private.is_null() {
                return Some(Inode::from_raw(host));
            }
            let is_reader = !file.is_null() && (*file).f_mapping == mapping;
            is_reader.then(|| Inode::from_raw((*file).f_inode))
        }
    }

    /// # Safety
    ///
    /// It must be called as `address_space_operations::read_folio`.
    unsafe extern "C" fn read_folio(
        file: *mut bindings::file,
        folio: *mut bindings::folio,
    ) -> c_int {
        // SAFETY: The page cache hands over a locked, unread folio, and holds its mapping.
        let (inode, start, current) = unsafe {
            let inode = Self::source(bindings::shim_folio_mapping(folio), file);
            (
                inode,
                bindings::shim_folio_pos(folio) as u64,
                LockedFolio::from_raw(folio),
            )
        };
        let end = start.saturating_add(current.as_ref().map_or(0, |folio| folio.size as u64));
        status(|| Folios::new(None, current, start..end).fill(inode))
    }

    /// # Safety
    ///
    /// It must be called as `address_space_operations::readahead`.
    unsafe extern "C" fn readahead(control: *mut bindings::readahead_control) {
        // SAFETY: The control, its mapping and its file are live for the call.
        let (inode, range) = unsafe {
            (
                Self::source((*control).mapping, (*control).file),
                readahead_range(control),
            )
        };
        // The caller unlocks the folios that we leave, and `read_folio` reports their errors.
        let _ = Folios::new(NonNull::new(control), None, range).fill(inode);
    }
}
