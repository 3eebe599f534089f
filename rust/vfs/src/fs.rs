// SPDX-License-Identifier: GPL-2.0-only

//! The interface of a file system, and its registration.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::context::{self, MountLog};
use crate::dir::DirEmitter;
use crate::file::OpeningFile;
use crate::folio::Folios;
use crate::inode::{self, Attributes, Inode};
use crate::super_block::{self, Device, Statistics, SuperParams};
use crate::{bindings, shared_pages};
use core::cell::UnsafeCell;
use core::ops::ControlFlow;
use core::ptr;
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use kernel::error::to_result;
use kernel::prelude::*;

/// Takes the key of a mount option, and its value unless it is a flag.
pub type OptionVisitor<'a> = dyn FnMut(&[u8], Option<&[u8]>) + 'a;
/// Takes the full name and the value of an extended attribute.
pub type XattrVisitor<'a> = dyn FnMut(&[u8], &[u8]) -> ControlFlow<()> + 'a;

/// A read-only file system. A value is one mount of it, and is dropped after its last inode.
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
    /// What the file system keeps with each cached inode. It may be dropped by memory reclaim.
    type Node: Send + Sync;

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

    /// Tells a mount its device number, which is its own until it is dropped.
    fn attach(&mut self, _device: Device) -> Result {
        Ok(())
    }

    /// Visits the options for `/proc/mounts`. A remount may repeat these, and give no others.
    fn options(&self, visit: &mut OptionVisitor<'_>);

    /// The totals for `statfs`.
    fn statistics(&self) -> Statistics;

    /// Describes an inode that is not cached.
    ///
    /// `ino` may come from a file handle, so it can be anything; `ENOENT` says that it is unused.
    fn node(&self, ino: u64) -> Result<(Attributes<'_>, Self::Node)>;

    /// Finds a name in a directory.
    fn lookup(dir: &Inode<Self>, name: &[u8]) -> Result<Option<u64>>;

    /// The directory that holds `dir`.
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

    /// Runs after `read` failed with `EIO`: outside any page fault, with no folio locked.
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
/// Only the [`Registration`] that set `taken` writes to `raw`, and only before it registers it.
#[repr(C)]
pub struct FileSystemType {
    raw: UnsafeCell<bindings::file_system_type>,
    pub(crate) inode_cache: AtomicPtr<bindings::kmem_cache>,
    pub(crate) shared_pages: AtomicPtr<bindings::vfsmount>,
    /// The [`Registration`]'s `T::Global`.
    pub(crate) global: AtomicPtr<()>,
    taken: AtomicBool,
}

// SAFETY: By the invariant; once registered, the VFS guards `raw` with its own locks.
unsafe impl Sync for FileSystemType {}

impl FileSystemType {
    /// Room that is not yet in use.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            raw: UnsafeCell::new(bindings::empty()),
            inode_cache: AtomicPtr::new(ptr::null_mut()),
            shared_pages: AtomicPtr::new(ptr::null_mut()),
            global: AtomicPtr::new(ptr::null_mut()),
            taken: AtomicBool::new(false),
        }
    }

    /// # Safety
    ///
    /// `raw` must be a type that a [`Registration`] registered.
    pub(crate) unsafe fn from_raw(raw: *mut bindings::file_system_type) -> &'static Self {
        // SAFETY: It is the first field of a static `FileSystemType`.
        unsafe { &*raw.cast() }
    }
}

/// Keeps a file system registered. Each mount pins the module, which holds this.
pub struct Registration<T: FileSystem> {
    room: &'static FileSystemType,
    global: KBox<T::Global>,
}

impl<T: FileSystem> Registration<T> {
    /// Registers `T`. Each `room` serves once.
    pub fn new(
        room: &'static FileSystemType,
        module: &'static ThisModule,
        global: T::Global,
    ) -> Result<Self> {
        let global = KBox::new(global, GFP_KERNEL)?;
        if room.taken.swap(true, Ordering::Relaxed) {
            return Err(EBUSY);
        }
        // Dropping this undoes as much as was done.
        let registration = Self { room, global };
        room.global.store(
            ptr::from_ref(&*registration.global).cast_mut().cast(),
            Ordering::Relaxed,
        );
        room.inode_cache
            .store(inode::create_cache::<T>()?, Ordering::Relaxed);
        room.shared_pages
            .store(shared_pages::mount()?, Ordering::Relaxed);
        // SAFETY: Setting `taken` made `raw` ours. It and the name are static.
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
        Ok(registration)
    }
}

impl<T: FileSystem> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: Each call accepts what was never set up. The module is going, so nothing is
        // mounted, and the barrier waits for the inodes that RCU has yet to free.
        unsafe {
            bindings::unregister_filesystem(self.room.raw.get());
            let shared_pages = self.room.shared_pages.load(Ordering::Relaxed);
            if !shared_pages.is_null() {
                bindings::kern_unmount(shared_pages);
            }
            bindings::rcu_barrier();
            bindings::kmem_cache_destroy(self.room.inode_cache.load(Ordering::Relaxed));
        }
    }
}
