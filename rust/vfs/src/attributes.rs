// SPDX-License-Identifier: GPL-2.0-only

//! What an inode looks like from outside.

use crate::bindings;
use crate::super_block::Device;

/// The type of an inode.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
#[allow(missing_docs)]
pub enum Kind {
    Fifo = bindings::S_IFIFO,
    CharDevice = bindings::S_IFCHR,
    Directory = bindings::S_IFDIR,
    BlockDevice = bindings::S_IFBLK,
    File = bindings::S_IFREG,
    Symlink = bindings::S_IFLNK,
    Socket = bindings::S_IFSOCK,
}

/// What `stat` and `readlink` show.
pub struct Attributes<'a> {
    /// The type.
    pub kind: Kind,
    /// The low twelve bits of the mode.
    pub permissions: u16,
    /// The owner, in the initial user namespace.
    pub uid: u32,
    /// The group, in the initial user namespace.
    pub gid: u32,
    /// The number of hard links.
    pub links: u32,
    /// The size in bytes.
    pub size: u64,
    /// The bytes that it takes up, in blocks of 512.
    pub blocks: u64,
    /// Seconds and nanoseconds since 1970, shown as all three times.
    pub modified: (i64, u32),
    /// The number of a device; other kinds have none.
    pub device: Option<Device>,
    /// The target of a symlink; other kinds have none.
    pub target: Option<&'a [u8]>,
    /// False spares the VFS the look for ACLs.
    pub has_xattrs: bool,
}
