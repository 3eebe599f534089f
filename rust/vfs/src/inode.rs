// SPDX-License-Identifier: GPL-2.0-only

//! Inodes.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::error::errno;
use crate::fs::Registered;
use crate::super_block::{self, Device};
use crate::{FileSystem, bindings, dir, file, folio, xattr};
use core::mem::{self, MaybeUninit};
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicPtr;
use kernel::ffi::{c_char, c_void};
use kernel::prelude::*;
use kernel::types::Opaque;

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

/// A cached inode of `T`.
///
/// # Invariants
///
/// References exist only to inodes that [`get`] finished and that are in use, so `node` is
/// initialised and the superblock still has its data.
#[repr(C)]
pub struct Inode<T: FileSystem> {
    raw: Opaque<bindings::inode>,
    has_node: bool,
    node: MaybeUninit<T::Node>,
    /// A symlink's target. Path walks read it under RCU, so it lives until [`free`].
    link: *mut c_char,
    /// Null, or a reference to the inode whose page cache has become this one's.
    pub(crate) shared: AtomicPtr<bindings::inode>,
}

impl<T: FileSystem> Inode<T> {
    /// # Safety
    ///
    /// `raw` must be a finished inode of `T` that stays in use for `'a`.
    pub(crate) unsafe fn from_raw<'a>(raw: *mut bindings::inode) -> &'a Self {
        // SAFETY: `alloc` made it the first field of a `Self`.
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
        unsafe { super_block::data((*self.as_raw()).i_sb) }
    }

    /// What the file system keeps with the inode.
    pub fn node(&self) -> &T::Node {
        // SAFETY: By the invariant.
        unsafe { self.node.assume_init_ref() }
    }
}

/// An inode that others wait for, until it is finished or, by dropping this, given up.
///
/// # Invariants
///
/// The pointer is an inode of `T` in the state `I_NEW`, and this value owns a reference to it.
struct NewInode<T: FileSystem>(NonNull<Inode<T>>);

impl<T: FileSystem> NewInode<T> {
    const OPERATIONS: bindings::inode_operations = bindings::inode_operations {
        listxattr: Some(xattr::Callbacks::<T>::list),
        get_inode_acl: Some(xattr::Callbacks::<T>::get_acl),
        ..bindings::empty()
    };
    const DIRECTORY_OPERATIONS: bindings::inode_operations = bindings::inode_operations {
        lookup: Some(dir::lookup::<T>),
        ..Self::OPERATIONS
    };
    const SYMLINK_OPERATIONS: bindings::inode_operations = bindings::inode_operations {
        get_link: Some(bindings::simple_get_link),
        ..Self::OPERATIONS
    };

    fn finish(self, attributes: &Attributes<'_>, node: T::Node) -> Result<*mut bindings::inode> {
        let size = i64::try_from(attributes.size).map_err(|_| errno(bindings::EOVERFLOW))?;
        let mode = attributes.kind as u16 | attributes.permissions & 0o7777;
        let (seconds, nanoseconds) = attributes.modified;
        let this = self.0.as_ptr();
        let raw = this.cast::<bindings::inode>();
        // SAFETY: By the invariant nobody else uses the inode, and all tables are `T`'s.
        unsafe {
            (*raw).i_mode = mode;
            (*raw).i_size = size;
            (*raw).i_blocks = attributes.blocks;
            (*raw).i_op = &Self::OPERATIONS;
            bindings::set_nlink(raw, attributes.links.max(1));
            bindings::shim_set_owner(raw, attributes.uid, attributes.gid);
            bindings::shim_set_times(raw, seconds, nanoseconds.min(999_999_999) as _);
            if !attributes.has_xattrs {
                bindings::shim_cache_no_acl(raw);
            }
            match attributes.kind {
                Kind::Directory => {
                    (*raw).i_op = &Self::DIRECTORY_OPERATIONS;
                    bindings::shim_set_fop(raw, &dir::Callbacks::<T>::TABLE);
                }
                Kind::File => {
                    bindings::shim_set_fop(raw, &file::Callbacks::<T>::TABLE);
                    folio::set_operations::<T>(raw);
                }
                Kind::Symlink => {
                    let target = attributes.target.ok_or(EIO)?;
                    let gfp = bindings::SHIM_GFP_KERNEL;
                    let link = bindings::kmemdup_nul(target.as_ptr(), target.len(), gfp);
                    (*this).link = NonNull::new(link).ok_or(ENOMEM)?.as_ptr();
                    (*raw).i_op = &Self::SYMLINK_OPERATIONS;
                    bindings::shim_set_link(raw, link);
                }
                Kind::Fifo | Kind::CharDevice | Kind::BlockDevice | Kind::Socket => {
                    let device = attributes.device.map_or(0, |device| device.0);
                    bindings::init_special_inode(raw, mode, device);
                }
            }
            (*this).node.write(node);
            (*this).has_node = true;
            bindings::unlock_new_inode(raw);
        }
        mem::forget(self);
        Ok(raw)
    }
}

impl<T: FileSystem> Drop for NewInode<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. This unhashes the inode, so that those who wait try afresh.
        unsafe { bindings::iget_failed(self.0.as_ptr().cast()) }
    }
}

/// Finds or makes a finished inode, and returns a reference that the caller owns.
///
/// # Safety
///
/// `sb` must be a superblock that is set up for `T`, and not dying.
pub(crate) unsafe fn get<T: FileSystem>(
    sb: *mut bindings::super_block,
    ino: u64,
) -> Result<*mut bindings::inode> {
    // SAFETY: By the contract.
    let raw = NonNull::new(unsafe { bindings::iget_locked(sb, ino as _) }).ok_or(ENOMEM)?;
    // SAFETY: We hold a reference.
    if !unsafe { bindings::shim_inode_is_new(raw.as_ptr()) } {
        return Ok(raw.as_ptr());
    }
    let new = NewInode::<T>(raw.cast());
    // SAFETY: By the contract.
    let (attributes, node) = unsafe { super_block::data::<T>(sb) }.node(ino)?;
    new.finish(&attributes, node)
}

/// The slab cache of one file system's inodes.
///
/// # Invariants
///
/// This value owns the cache.
pub(crate) struct Cache(NonNull<bindings::kmem_cache>);

// SAFETY: The slab allocator does its own locking.
unsafe impl Send for Cache {}
// SAFETY: As above.
unsafe impl Sync for Cache {}

impl Cache {
    pub(crate) fn new<T: FileSystem>() -> Result<Self> {
        /// # Safety
        ///
        /// It must be called as the constructor of the cache.
        unsafe extern "C" fn construct(object: *mut c_void) {
            // SAFETY: The slab allocator passes a new object, which starts with an inode.
            unsafe { bindings::inode_init_once(object.cast()) }
        }
        const { assert!(mem::align_of::<Inode<T>>() == mem::align_of::<bindings::inode>()) };
        let size = mem::size_of::<Inode<T>>().try_into()?;
        // SAFETY: The name is static, and the constructor fits the objects.
        let cache = unsafe {
            bindings::shim_inode_cache_create(T::NAME.as_char_ptr(), size, Some(construct))
        };
        NonNull::new(cache).map(Self).ok_or(ENOMEM)
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // SAFETY: By the invariant. The barrier waits for the inodes that RCU has yet to free.
        unsafe {
            bindings::rcu_barrier();
            bindings::kmem_cache_destroy(self.0.as_ptr());
        }
    }
}

/// # Safety
///
/// It must be called as `super_operations::alloc_inode` of `T`.
pub(crate) unsafe extern "C" fn alloc<T: FileSystem>(
    sb: *mut bindings::super_block,
) -> *mut bindings::inode {
    // SAFETY: The VFS passes a superblock of `T`, whose cache holds `Inode<T>`s.
    unsafe {
        let cache = Registered::<T>::of((*sb).s_type).inodes.0.as_ptr();
        let this = bindings::shim_alloc_inode_sb(sb, cache).cast::<Inode<T>>();
        if !this.is_null() {
            (&raw mut (*this).has_node).write(false);
            (&raw mut (*this).link).write(ptr::null_mut());
            (&raw mut (*this).shared).write(AtomicPtr::default());
        }
        this.cast()
    }
}

/// # Safety
///
/// It must be called as `super_operations::destroy_inode` of `T`.
pub(crate) unsafe extern "C" fn destroy<T: FileSystem>(raw: *mut bindings::inode) {
    let this = raw.cast::<Inode<T>>();
    // SAFETY: The VFS passes an inode from `alloc`, once, when it is no longer in use. Its
    // superblock has its data until the last inode is destroyed.
    unsafe {
        if (*this).has_node {
            super_block::data::<T>((*raw).i_sb).forget((*this).node.assume_init_read());
        }
        (*raw).i_mapping = &raw mut (*raw).i_data;
        bindings::iput(*(*this).shared.get_mut());
    }
}

/// # Safety
///
/// It must be called as `super_operations::free_inode` of `T`.
pub(crate) unsafe extern "C" fn free<T: FileSystem>(raw: *mut bindings::inode) {
    // SAFETY: The VFS passes an inode from `alloc`, once, when not even RCU readers see it.
    unsafe {
        bindings::kfree((*raw.cast::<Inode<T>>()).link.cast());
        bindings::kfree(raw.cast());
    }
}
