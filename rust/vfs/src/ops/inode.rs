// SPDX-License-Identifier: GPL-2.0-only

//! Finding, making and freeing inodes.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use super::{dir, file, folio, guard, xattr};
use crate::dentry::Dentry;
use crate::error::{errno, pointer};
use crate::fs::Action;
use crate::fs_type::Common;
use crate::inode::{Attributes, Inode, Kind};
use crate::{FileSystem, bindings, mounted};
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicPtr;
use core::{mem, slice};
use kernel::ffi::c_uint;
use kernel::prelude::*;

/// The operations of each kind of inode.
struct Tables {
    directory: bindings::inode_operations,
    symlink: bindings::inode_operations,
    other: bindings::inode_operations,
}

impl Tables {
    const fn new<T: FileSystem>(is_guarded: bool) -> Self {
        let other = bindings::inode_operations {
            listxattr: Some(xattr::Callbacks::<T>::list),
            get_inode_acl: Some(xattr::Callbacks::<T>::get_acl),
            getattr: match is_guarded {
                true => Some(guard::Callbacks::<T>::getattr),
                false => None,
            },
            ..bindings::empty()
        };
        Self {
            directory: bindings::inode_operations {
                lookup: Some(lookup::<T>),
                ..other
            },
            symlink: bindings::inode_operations {
                get_link: match is_guarded {
                    true => Some(guard::Callbacks::<T>::get_link),
                    false => Some(bindings::simple_get_link),
                },
                ..other
            },
            other,
        }
    }
}

/// An inode that others wait for, until it is finished or, by dropping this, given up.
///
/// # Invariants
///
/// The pointer is an inode of `T` in the state `I_NEW`, and this value owns a reference to it.
struct NewInode<T: FileSystem>(NonNull<Inode<T>>);

impl<T: FileSystem> NewInode<T> {
    const PLAIN: &Tables = &Tables::new::<T>(false);
    const GUARDED: &Tables = &Tables::new::<T>(true);

    fn finish(
        self,
        attributes: &Attributes<'_>,
        node: T::Node,
        is_guarded: bool,
    ) -> Result<*mut bindings::inode> {
        let tables = if is_guarded {
            Self::GUARDED
        } else {
            Self::PLAIN
        };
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
            (*raw).i_op = &tables.other;
            bindings::set_nlink(raw, attributes.links.max(1));
            bindings::shim_set_owner(raw, attributes.uid, attributes.gid);
            bindings::shim_set_times(raw, seconds, nanoseconds.min(999_999_999) as _);
            if !attributes.has_xattrs {
                bindings::shim_cache_no_acl(raw);
            }
            match attributes.kind {
                Kind::Directory => {
                    (*raw).i_op = &tables.directory;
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
                    (*raw).i_op = &tables.symlink;
                    // The VFS does not ask for a target that it has.
                    if !is_guarded {
                        bindings::shim_set_link(raw, link);
                    }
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
    let mount = unsafe { mounted::data::<T>(sb) };
    let (attributes, node) = mount.node(ino)?;
    new.finish(&attributes, node, mount.is_guarded())
}

/// # Safety
///
/// It must be called as `inode_operations::lookup` of a directory of `T`.
unsafe extern "C" fn lookup<T: FileSystem>(
    dir: *mut bindings::inode,
    dentry: *mut bindings::dentry,
    _flags: c_uint,
) -> *mut bindings::dentry {
    pointer(|| {
        let mut len = 0;
        // SAFETY: The VFS holds the directory, and the name of a dentry in lookup is stable.
        let (parent, name) = unsafe {
            let name = bindings::shim_dentry_name(dentry, &mut len);
            (
                Inode::<T>::from_raw(dir),
                slice::from_raw_parts(name, len as usize),
            )
        };
        if len > bindings::NAME_MAX {
            return Err(errno(bindings::ENAMETOOLONG));
        }
        let found = T::lookup(parent, name)?;
        if let Some(ino) = found.filter(|_| parent.mount().is_guarded()) {
            // SAFETY: The VFS holds the dentry. After an error it is dropped, and so not cached.
            let dentry = unsafe { Dentry::from_raw(dentry) };
            parent.mount().permit(Action::Lookup, dentry, ino)?;
        }
        let child = match found {
            // SAFETY: The directory is in use, so its superblock is not dying.
            Some(ino) => unsafe { get::<T>((*dir).i_sb, ino) }?,
            None => ptr::null_mut(),
        };
        // SAFETY: This takes over the reference; null makes the dentry negative.
        Ok(unsafe { bindings::d_splice_alias(child, dentry) })
    })
}

/// # Safety
///
/// It must be called as `super_operations::alloc_inode` of `T`.
pub(crate) unsafe extern "C" fn alloc<T: FileSystem>(
    sb: *mut bindings::super_block,
) -> *mut bindings::inode {
    // SAFETY: The VFS passes a superblock of `T`, whose cache holds `Inode<T>`s.
    unsafe {
        let cache = Common::of((*sb).s_type).inodes.as_raw();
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
            mounted::data::<T>((*raw).i_sb).forget((*this).node.assume_init_read());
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
