// SPDX-License-Identifier: GPL-2.0-only

//! The interface of a file system, and its registration.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::bindings;
use crate::context::{self, MountLog};
use crate::dir::DirEmitter;
use crate::file::{OpeningFile, Region};
use crate::folio::Folios;
use crate::inode::{Attributes, Cache, Inode};
use crate::shared_pages::Groups;
use crate::super_block::{self, Device, Statistics, SuperParams};
use crate::work::Workers;
use core::cell::UnsafeCell;
use core::ops::ControlFlow;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};
use kernel::error::to_result;
use kernel::prelude::*;

/// Takes the key of a mount option, and its value unless it is a flag.
pub type OptionVisitor<'a> = dyn FnMut(&[u8], Option<&[u8]>) + 'a;
/// Takes the full name and the value of an extended attribute.
pub type XattrVisitor<'a> = dyn FnMut(&[u8], &[u8]) -> ControlFlow<()> + 'a;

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

/// Room for a registered file system. It must be a `static`, because lockdep's keys live in it.
///
/// # Invariants
///
/// Only one [`Registration`] writes to it, and only before it registers it.
#[repr(C)]
pub struct FileSystemType {
    raw: UnsafeCell<bindings::file_system_type>,
    /// The [`Registration`]'s `Registered<T>`.
    registered: AtomicPtr<()>,
}

// SAFETY: By the invariant; once registered, the VFS guards `raw` with its own locks.
unsafe impl Sync for FileSystemType {}

impl FileSystemType {
    /// Room that is not yet in use.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            raw: UnsafeCell::new(bindings::empty()),
            registered: AtomicPtr::new(ptr::null_mut()),
        }
    }
}

/// What the mounts of `T` share. Its fields are dropped in order.
pub(crate) struct Registered<T: FileSystem> {
    /// Drops each mount.
    pub(crate) undertakers: Workers,
    pub(crate) groups: Groups,
    pub(crate) inodes: Cache,
    pub(crate) global: T::Global,
}

impl<T: FileSystem> Registered<T> {
    /// # Safety
    ///
    /// `raw` must be the type that was registered for `T`, and its module must be pinned for `'a`.
    pub(crate) unsafe fn of<'a>(raw: *mut bindings::file_system_type) -> &'a Self {
        // SAFETY: `raw` starts a static `FileSystemType`, whose registration goes with the module.
        unsafe {
            &*(*raw.cast::<FileSystemType>())
                .registered
                .load(Ordering::Relaxed)
                .cast()
        }
    }
}

/// Keeps a file system registered. [`module_fs!`](crate::module_fs) makes the only one.
pub struct Registration<T: FileSystem> {
    room: &'static FileSystemType,
    _registered: KBox<Registered<T>>,
}

impl<T: FileSystem> Registration<T> {
    /// Registers `T`.
    ///
    /// # Safety
    ///
    /// `room` must serve only once. The result must be dropped only when `module` is unloaded,
    /// because mounts and contexts pin the module and not this value.
    pub unsafe fn new(room: &'static FileSystemType, module: &'static ThisModule) -> Result<Self> {
        let registered = Registered::<T> {
            global: T::start()?,
            inodes: Cache::new::<T>()?,
            groups: Groups::new()?,
            undertakers: Workers::new(T::NAME, u8::MAX)?,
        };
        let registered = KBox::new(registered, GFP_KERNEL)?;
        let pointer = ptr::from_ref(&*registered).cast_mut();
        room.registered.store(pointer.cast(), Ordering::Relaxed);
        // SAFETY: By the contract `raw` is ours. It and the name are static.
        to_result(unsafe {
            room.raw.get().write(bindings::file_system_type {
                name: T::NAME.as_char_ptr(),
                fs_flags: bindings::FS_ALLOW_IDMAP as _,
                owner: module.as_ptr().cast(),
                init_fs_context: Some(context::init::<T>),
                kill_sb: Some(super_block::kill::<T>),
                ..bindings::empty()
            });
            bindings::register_filesystem(room.raw.get())
        })?;
        Ok(Self {
            room,
            _registered: registered,
        })
    }
}

impl<T: FileSystem> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: `new` registered it.
        unsafe { bindings::unregister_filesystem(self.room.raw.get()) };
    }
}

/// Declares a module that registers one file system: `type:`, and then the rest as for `module!`.
///
/// The registration is out of the reach of any other code, which could drop it too early.
#[macro_export]
macro_rules! module_fs {
    (type: $file_system:ty, $($info:tt)*) => {
        type TheFileSystem = $file_system;

        mod registration {
            use kernel::prelude::*;

            struct Owner {
                _registration: $crate::fs::Registration<super::TheFileSystem>,
            }

            impl kernel::Module for Owner {
                fn init(module: &'static ThisModule) -> Result<Self> {
                    static ROOM: $crate::fs::FileSystemType = $crate::fs::FileSystemType::new();
                    // SAFETY: Only `module!` can name `Owner`. It calls this once, as the last step
                    // of loading, and keeps the result until the module is unloaded.
                    let _registration = unsafe { $crate::fs::Registration::new(&ROOM, module) }?;
                    Ok(Self { _registration })
                }
            }

            module! { type: Owner, $($info)* }
        }
    };
}
