// SPDX-License-Identifier: GPL-2.0-only

//! Inodes.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::{FileSystem, bindings, mounted};
use core::mem::MaybeUninit;
use core::sync::atomic::AtomicPtr;
use kernel::ffi::c_char;
use kernel::types::Opaque;

pub use crate::attributes::{Attributes, Kind};

/// A cached inode of `T`.
///
/// # Invariants
///
/// References exist only to inodes that are finished and in use, so `node` is
/// initialised and the superblock still has its data.
#[repr(C)]
pub struct Inode<T: FileSystem> {
    raw: Opaque<bindings::inode>,
    pub(crate) has_node: bool,
    pub(crate) node: MaybeUninit<T::Node>,
    /// A symlink's target. Path walks read it under RCU, so it lives until the inode is freed.
    pub(crate) link: *mut c_char,
    /// Null, or a reference to the inode whose page cache has become this one's.
    pub(crate) shared: AtomicPtr<bindings::inode>,
}

impl<T: FileSystem> Inode<T> {
    /// # Safety
    ///
    /// `raw` must be a finished inode of `T` that stays in use for `'a`.
    pub(crate) unsafe fn from_raw<'a>(raw: *mut bindings::inode) -> &'a Self {
        // SAFETY: It was allocated as the first field of a `Self`.
        unsafe { &*raw.cast() }
    }

    pub(crate) fn as_raw(&self) -> *mut bindings::inode {
        self.raw.get()
    }

    /// The inode's number.
    pub fn ino(&self) -> u64 {
        // SAFETY: The field does not change once the inode is finished.
        unsafe { (*self.as_raw()).i_ino as u64 }
    }

    /// The inode's size.
    pub fn size(&self) -> u64 {
        // SAFETY: The field does not change once the inode is finished.
        unsafe { (*self.as_raw()).i_size as u64 }
    }

    pub(crate) fn is_regular(&self) -> bool {
        // SAFETY: The field does not change once the inode is finished.
        u32::from(unsafe { (*self.as_raw()).i_mode }) & bindings::S_IFMT == bindings::S_IFREG
    }

    /// The mount that the inode belongs to.
    pub fn mount(&self) -> &T {
        // SAFETY: By the invariant.
        unsafe { mounted::data((*self.as_raw()).i_sb) }
    }

    /// What the file system keeps with the inode.
    pub fn node(&self) -> &T::Node {
        // SAFETY: By the invariant.
        unsafe { self.node.assume_init_ref() }
    }
}
