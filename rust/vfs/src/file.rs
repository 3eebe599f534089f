// SPDX-License-Identifier: GPL-2.0-only

//! Open files.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::dentry::Dentry;
use crate::inode::Inode;
use crate::{FileSystem, bindings};

/// What `lseek` can look for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Region {
    /// Bytes that are stored.
    Data,
    /// Zeros that are not, or the end of the file.
    Hole,
}

/// A file or directory that is being opened.
///
/// # Invariants
///
/// `raw` is the argument of a running `->open` of `T`, so nobody else uses it yet.
pub struct OpeningFile<'a, T: FileSystem> {
    pub(crate) raw: *mut bindings::file,
    pub(crate) inode: &'a Inode<T>,
}

impl<'a, T: FileSystem> OpeningFile<'a, T> {
    /// The inode.
    pub fn inode(&self) -> &'a Inode<T> {
        self.inode
    }

    /// The name by which it is opened.
    pub fn dentry(&self) -> &'a Dentry {
        // SAFETY: The file holds its path.
        unsafe { Dentry::from_raw(bindings::shim_file_dentry(self.raw)) }
    }

    /// Whether `execve` opens it, as a program or as an interpreter.
    pub fn is_exec(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { (*self.raw).f_flags & bindings::SHIM_FMODE_EXEC != 0 }
    }
}
