// SPDX-License-Identifier: GPL-2.0-only

//! Opening, seeking and reading.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::error::status;
use crate::file::{OpeningFile, Region};
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use kernel::error::code::{EIO, ENXIO};
use kernel::error::to_result;
use kernel::ffi::c_int;

/// # Safety
///
/// It must be called as `file_operations::open` of an inode of `T`.
pub(crate) unsafe extern "C" fn open<T: FileSystem>(
    inode: *mut bindings::inode,
    raw: *mut bindings::file,
) -> c_int {
    status(|| {
        // SAFETY: The VFS passes a file that it is opening, and the inode that this holds.
        let inode = unsafe {
            to_result(bindings::generic_file_open(inode, raw))?;
            Inode::<T>::from_raw(inode)
        };
        if inode.is_regular() {
            // SAFETY: Nobody uses the file yet. Its reads go through the page cache all the same.
            unsafe { bindings::shim_allow_direct_io(raw) };
        }
        T::open(&mut OpeningFile { raw, inode })
    })
}

/// The VFS calls these with an open regular file of `T`.
pub(crate) struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    pub(crate) const TABLE: bindings::file_operations = bindings::file_operations {
        open: Some(open::<T>),
        llseek: Some(Self::llseek),
        read_iter: Some(Self::read_iter),
        fsync: Some(bindings::noop_fsync),
        splice_read: Some(bindings::shim_splice_read),
        mmap: Some(bindings::generic_file_readonly_mmap),
        #[cfg(CONFIG_FILE_LOCKING)]
        setlease: Some(bindings::generic_setlease),
        #[cfg(CONFIG_TRANSPARENT_HUGEPAGE)]
        get_unmapped_area: Some(bindings::thp_get_unmapped_area),
        ..bindings::empty()
    };

    /// # Safety
    ///
    /// It must be called as `file_operations::llseek`.
    unsafe extern "C" fn llseek(
        file: *mut bindings::file,
        offset: bindings::loff_t,
        whence: c_int,
    ) -> bindings::loff_t {
        let wanted = match whence as u32 {
            bindings::SEEK_DATA => Region::Data,
            bindings::SEEK_HOLE => Region::Hole,
            // SAFETY: The arguments are the VFS's own.
            _ => return unsafe { bindings::generic_file_llseek(file, offset, whence) },
        };
        // SAFETY: The open file holds its inode.
        let inode = unsafe { Inode::<T>::from_raw((*file).f_inode) };
        let from = u64::try_from(offset)
            .ok()
            .filter(|&from| from < inode.size());
        let found = from
            .ok_or(ENXIO)
            .and_then(|from| T::seek(inode, from, wanted)?.ok_or(ENXIO));
        match found {
            // SAFETY: The file is open. This refuses a position out of range.
            Ok(at) => unsafe { bindings::vfs_setpos(file, at as i64, inode.size() as i64) },
            Err(error) => error.to_errno().into(),
        }
    }

    /// # Safety
    ///
    /// It must be called as `file_operations::read_iter`.
    unsafe extern "C" fn read_iter(
        iocb: *mut bindings::kiocb,
        to: *mut bindings::iov_iter,
    ) -> isize {
        // SAFETY: The open file holds its inode.
        let inode = unsafe { Inode::<T>::from_raw((*(*iocb).ki_filp).f_inode) };
        // SAFETY: The arguments are the VFS's own. A read that fails has used up neither.
        let read = || unsafe { bindings::filemap_read(iocb, to, 0) };
        match read() {
            failed if failed == EIO.to_errno() as isize && T::recover(inode) => read(),
            result => result,
        }
    }
}
