// SPDX-License-Identifier: GPL-2.0-only

//! The page cache's requests.
//!
//! C header: [`include/linux/pagemap.h`](srctree/include/linux/pagemap.h)

use crate::error::status;
use crate::folio::Folios;
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use kernel::ffi::c_int;
use kernel::prelude::*;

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
        let (inode, folios) = unsafe {
            let inode = Self::source(bindings::shim_folio_mapping(folio), file);
            (inode, Folios::of_folio(folio))
        };
        status(|| Self::fill(inode, folios))
    }

    /// # Safety
    ///
    /// It must be called as `address_space_operations::readahead`.
    unsafe extern "C" fn readahead(control: *mut bindings::readahead_control) {
        // SAFETY: The control, its mapping and its file are live for the call.
        let (inode, folios) = unsafe {
            (
                Self::source((*control).mapping, (*control).file),
                Folios::of_readahead(control),
            )
        };
        // The caller unlocks the folios that we leave, and `read_folio` reports their errors.
        let _ = Self::fill(inode, folios);
    }

    fn fill(inode: Option<&Inode<T>>, folios: Folios<'_>) -> Result {
        let inode = inode.ok_or(EIO)?;
        folios.fill(inode.size(), |folios| T::fill(inode, folios))
    }
}
