// SPDX-License-Identifier: GPL-2.0-only

//! The interface of a file system.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::context::MountLog;
use crate::dentry::Dentry;
use crate::dir::DirEmitter;
use crate::file::{OpeningFile, Region};
use crate::folio::Folios;
use crate::inode::{Attributes, Inode};
use crate::super_block::{Device, Statistics, SuperParams};
use core::ops::ControlFlow;
use kernel::prelude::*;

/// Takes the key of a mount option, and its value unless it is a flag.
pub type OptionVisitor<'a> = dyn FnMut(&[u8], Option<&[u8]>) + 'a;
/// Takes the full name and the value of an extended attribute.
pub type XattrVisitor<'a> = dyn FnMut(&[u8], &[u8]) -> ControlFlow<()> + 'a;

/// What a task can do with a name, besides opening it.
#[derive(Clone, Copy)]
pub enum Action<'a> {
    /// Pass it in a path.
    Lookup,
    /// Read its attributes.
    Stat,
    /// Read or follow it, as a symlink.
    ReadLink,
    /// Read this extended attribute, or find it in a list.
    Xattr(&'a [u8]),
}

/// A read-only file system. A value is one mount of it.
///
/// It is dropped after its last inode, in a worker and with no lock held, so that may wait for long.
///
/// All methods run in process context, and may sleep.
pub trait FileSystem: Sized + Send + Sync + 'static {
    /// The name for `mount -t`.
    const NAME: &'static CStr;
    /// The type that `statfs` reports.
    const MAGIC: u32;

    /// What all mounts share.
    type Global: Send + Sync;
    /// The options of a mount that is being set up.
    type Options: Default + Send;
    /// What the file system keeps with each cached inode.
    type Node: Send + Sync;

    /// Makes what all mounts share, when the module is loaded.
    fn start() -> Result<Self::Global>;

    /// Takes one option. A flag has no value.
    fn set_option(
        options: &mut Self::Options,
        key: &[u8],
        value: Option<&[u8]>,
        log: &MountLog,
    ) -> Result;

    /// Makes a mount, in the mounter's task. No lock of the VFS is held.
    fn mount(
        global: &Self::Global,
        options: Self::Options,
        source: Option<&[u8]>,
        log: &MountLog,
    ) -> Result<(Self, SuperParams)>;

    /// Tells a mount its device number, which is its own until [`FileSystem::detach`].
    fn attach(&mut self, _device: Device) -> Result {
        Ok(())
    }

    /// Gives up the device number. This must not wait for long: `sync` would wait too.
    fn detach(&mut self) {}

    /// Visits the options for `/proc/mounts`. A remount may repeat these, and give no others.
    fn options(&self, visit: &mut OptionVisitor<'_>);

    /// The totals for `statfs`.
    fn statistics(&self) -> Statistics;

    /// Describes an inode that is not cached.
    ///
    /// `ino` may come from a file handle, so it can be anything; `ENOENT` says that it is unused.
    fn node(&self, ino: u64) -> Result<(Attributes<'_>, Self::Node)>;

    /// Takes the node of an inode that leaves the cache. This may run in memory reclaim.
    fn forget(&self, _node: Self::Node) {}

    /// Finds a name in a directory.
    fn lookup(dir: &Inode<Self>, name: &[u8]) -> Result<Option<u64>>;

    /// The directory that holds `dir`. A made-up file handle can ask this of any inode.
    fn parent(dir: &Inode<Self>) -> Result<u64>;

    /// Lists a directory from [`DirEmitter::position`] on, without `.` and `..`.
    fn read_dir(dir: &Inode<Self>, entries: &mut DirEmitter<'_>) -> Result;

    /// Visits the full names and the values of the extended attributes, until told to stop.
    fn xattrs(_inode: &Inode<Self>, _visit: &mut XattrVisitor<'_>) -> Result {
        Ok(())
    }

    /// Agrees to the opening of a regular file or a directory, after the VFS's own checks.
    fn open(_file: &mut OpeningFile<'_, Self>) -> Result {
        Ok(())
    }

    /// Whether [`FileSystem::permit`] is asked about more than extended attributes. That takes
    /// path walks out of RCU mode. The answer must not change.
    fn is_guarded(&self) -> bool {
        false
    }

    /// Agrees to what the current task does with a name that leads to `ino`. No answer is cached.
    fn permit(&self, _action: Action<'_>, _name: &Dentry, _ino: u64) -> Result {
        Ok(())
    }

    /// The first place from `offset` on, which lies within a regular file, where `wanted` is.
    fn seek(inode: &Inode<Self>, offset: u64, wanted: Region) -> Result<Option<u64>> {
        Ok(Some(match wanted {
            Region::Data => offset,
            Region::Hole => inode.size(),
        }))
    }

    /// Runs after `read` failed with `EIO`: outside any page fault, with no folio locked. Only a
    /// sleepable BPF program that reads a build id gets here with an `mmap_lock`.
    ///
    /// Returns whether one more try could succeed.
    fn recover(_inode: &Inode<Self>) -> bool {
        false
    }

    /// Writes a regular file's bytes into locked folios, up to the end of [`Folios::remaining`].
    ///
    /// This may run inside a page fault, so the task can hold its `mmap_lock` and any lock under
    /// which the kernel touches user memory.
    fn fill(inode: &Inode<Self>, folios: &mut Folios<'_>) -> Result;

    /// How many pages of memory [`FileSystem::release_pages`] could free.
    fn cached_pages(&self) -> usize {
        0
    }

    /// Frees about `count` pages, and says how many it did.
    ///
    /// This runs in memory reclaim: it must not take a lock that is held while allocating.
    fn release_pages(&self, _count: usize) -> usize {
        0
    }
}
