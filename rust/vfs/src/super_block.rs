// SPDX-License-Identifier: GPL-2.0-only

//! What a file system tells of a whole mount.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::bindings;
use core::fmt;

/// What the VFS must know of a new mount.
pub struct SuperParams {
    /// The number of the root directory.
    pub root: u64,
    /// Tells file systems apart: overlayfs needs one that is not zero, and it is `statfs`'s id.
    pub uuid: [u8; 16],
    /// How many file systems are stacked below this one.
    pub stack_depth: u32,
    /// The largest window of readahead, in bytes.
    pub readahead: usize,
    /// Mounts that have the same number at the same time may share pages.
    pub sharing_group: Option<usize>,
}

/// The totals of a mount.
pub struct Statistics {
    /// The size of its content.
    pub bytes: u64,
    /// The number of its inodes.
    pub inodes: u64,
}

/// A device number. It displays as `major:minor`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Device(pub(crate) bindings::dev_t);

impl Device {
    const MINORS: u32 = 1 << bindings::MINORBITS;
    const MAJORS: u32 = 1 << (u32::BITS - bindings::MINORBITS);

    /// The device, unless a number is too large for Linux.
    pub fn new(major: u64, minor: u64) -> Option<Self> {
        (major < Self::MAJORS.into() && minor < Self::MINORS.into())
            .then_some(Self((major << bindings::MINORBITS | minor) as u32))
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0 / Self::MINORS, self.0 % Self::MINORS)
    }
}
