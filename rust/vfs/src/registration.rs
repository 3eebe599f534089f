// SPDX-License-Identifier: GPL-2.0-only

//! Registering a file system.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::fs_type::{Common, Registered};
use crate::inode::Inode;
use crate::inode_cache::Cache;
use crate::ops::{context, super_block};
use crate::page_group::Groups;
use crate::work::Workers;
use crate::{FileSystem, bindings};
use core::ptr;
use core::sync::atomic::Ordering;
use kernel::error::to_result;
use kernel::prelude::*;

pub use crate::fs_type::FileSystemType;

/// Keeps a file system registered. [`module_fs!`](crate::module_fs) makes the only one.
pub struct Registration<T: FileSystem> {
    room: &'static FileSystemType,
    _registered: KBox<Registered<T::Global>>,
}

impl<T: FileSystem> Registration<T> {
    /// Registers `T`.
    ///
    /// # Safety
    ///
    /// `room` must serve only once. The result must be dropped only when `module` is unloaded,
    /// because mounts and contexts pin the module and not this value.
    pub unsafe fn new(room: &'static FileSystemType, module: &'static ThisModule) -> Result<Self> {
        let registered = Registered {
            global: T::start()?,
            common: Common {
                // SAFETY: An `Inode` starts with a `struct inode`.
                inodes: unsafe { Cache::new::<Inode<T>>(T::NAME) }?,
                groups: Groups::new()?,
                undertakers: Workers::new(T::NAME, u8::MAX)?,
            },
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
                _registration: $crate::registration::Registration<super::TheFileSystem>,
            }

            impl kernel::Module for Owner {
                fn init(module: &'static ThisModule) -> Result<Self> {
                    static ROOM: $crate::registration::FileSystemType = $crate::registration::FileSystemType::new();
                    // SAFETY: Only `module!` can name `Owner`. It calls this once, as the last step
                    // of loading, and keeps the result until the module is unloaded.
                    let _registration = unsafe { $crate::registration::Registration::new(&ROOM, module) }?;
                    Ok(Self { _registration })
                }
            }

            module! { type: Owner, $($info)* }
        }
    };
}
