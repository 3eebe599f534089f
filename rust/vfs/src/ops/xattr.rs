// SPDX-License-Identifier: GPL-2.0-only

//! Extended attributes, and the POSIX ACLs among them.
//!
//! C header: [`include/linux/xattr.h`](srctree/include/linux/xattr.h)

use crate::dentry::Dentry;
use crate::error::{errno, length, pointer};
use crate::fs::Action;
use crate::inode::Inode;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use core::ops::ControlFlow;
use core::ptr;
use kernel::error::{from_err_ptr, to_result};
use kernel::ffi::{c_char, c_int, c_void};
use kernel::prelude::*;

/// The buffer of `getxattr` or `listxattr`. One of size 0 only asks how much room is needed.
///
/// # Invariants
///
/// `start` is valid for writing `size` bytes.
struct Reply {
    start: *mut u8,
    size: usize,
    len: usize,
}

impl Reply {
    fn append(&mut self, bytes: &[u8]) {
        let end = self.len.saturating_add(bytes.len());
        if end <= self.size && !bytes.is_empty() {
            // SAFETY: By the invariant, as the bytes end within `size`.
            unsafe {
                self.start
                    .add(self.len)
                    .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
            };
        }
        self.len = end;
    }

    fn finish(self) -> Result<usize> {
        if self.size != 0 && self.len > self.size {
            Err(ERANGE)
        } else {
            Ok(self.len)
        }
    }
}

/// Gives the value of one attribute to `read`.
fn find<T: FileSystem, R>(
    inode: &Inode<T>,
    name: &[u8],
    mut read: impl FnMut(&[u8]) -> R,
) -> Result<Option<R>> {
    let mut found = None;
    T::xattrs(inode, &mut |candidate, value| {
        if candidate != name {
            return ControlFlow::Continue(());
        }
        found = Some(read(value));
        ControlFlow::Break(())
    })?;
    Ok(found)
}

/// The VFS calls these with an inode of `T` that is in use.
pub(crate) struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    /// The empty prefix matches every name. The VFS checks who may read which namespace.
    const HANDLER: bindings::xattr_handler = bindings::xattr_handler {
        prefix: c"".as_ptr().cast(),
        get: Some(Self::get),
        ..bindings::empty()
    };
    pub(crate) const HANDLERS: &[*const bindings::xattr_handler] = &[&Self::HANDLER, ptr::null()];

    /// # Safety
    ///
    /// It must be called as `xattr_handler::get`.
    unsafe extern "C" fn get(
        _: *const bindings::xattr_handler,
        dentry: *mut bindings::dentry,
        inode: *mut bindings::inode,
        name: *const c_char,
        buffer: *mut c_void,
        size: usize,
    ) -> c_int {
        // SAFETY: The dentry, the inode and the name are live for the call.
        let (dentry, inode, name) = unsafe {
            (
                Dentry::from_raw(dentry),
                Inode::<T>::from_raw(inode),
                CStr::from_char_ptr(name).as_bytes(),
            )
        };
        // INVARIANT: The VFS passes a buffer of `size` bytes.
        let mut reply = Reply {
            start: buffer.cast(),
            size,
            len: 0,
        };
        let len = length(|| {
            let permit = || {
                inode
                    .mount()
                    .permit(Action::Xattr(name), dentry, inode.ino())
            };
            find(inode, name, |value| permit().map(|()| reply.append(value)))?
                .ok_or(errno(bindings::ENODATA))??;
            reply.finish()
        });
        len.try_into().unwrap_or(E2BIG.to_errno())
    }

    /// # Safety
    ///
    /// It must be called as `inode_operations::listxattr`.
    pub(crate) unsafe extern "C" fn list(
        dentry: *mut bindings::dentry,
        buffer: *mut c_char,
        size: usize,
    ) -> isize {
        // SAFETY: The dentry is positive, and holds its inode.
        let (inode, dentry) = unsafe {
            (
                Inode::<T>::from_raw((*dentry).d_inode),
                Dentry::from_raw(dentry),
            )
        };
        // SAFETY: This only looks at the current task.
        let is_admin = || unsafe { bindings::capable(bindings::CAP_SYS_ADMIN as c_int) };
        // INVARIANT: The VFS passes a buffer of `size` bytes.
        let mut reply = Reply {
            start: buffer,
            size,
            len: 0,
        };
        length(|| {
            let mut outcome = Ok(());
            T::xattrs(inode, &mut |name, _| {
                if name.starts_with(b"trusted.") && !is_admin() {
                    return ControlFlow::Continue(());
                }
                match inode
                    .mount()
                    .permit(Action::Xattr(name), dentry, inode.ino())
                {
                    Ok(()) => {
                        reply.append(name);
                        reply.append(b"\0");
                    }
                    Err(error) if error == EINTR || error == ENOMEM => {
                        outcome = Err(error);
                        return ControlFlow::Break(());
                    }
                    Err(_) => {}
                }
                ControlFlow::Continue(())
            })?;
            outcome.and(reply.finish())
        })
    }

    /// # Safety
    ///
    /// It must be called as `inode_operations::get_inode_acl`.
    pub(crate) unsafe extern "C" fn get_acl(
        inode: *mut bindings::inode,
        kind: c_int,
        rcu: bool,
    ) -> *mut bindings::posix_acl {
        pointer(|| {
            if rcu {
                return Err(ECHILD);
            }
            let name: &[u8] = match kind as u32 {
                bindings::ACL_TYPE_ACCESS => b"system.posix_acl_access",
                _ => b"system.posix_acl_default",
            };
            // SAFETY: Outside an RCU walk the inode is in use.
            let inode = unsafe { Inode::<T>::from_raw(inode) };
            find(inode, name, parse_acl)?.unwrap_or(Ok(ptr::null_mut()))
        })
    }
}

/// Returns a new ACL, or null for an empty one. An invalid one is an error, and so denies access.
fn parse_acl(value: &[u8]) -> Result<*mut bindings::posix_acl> {
    let namespace = &raw mut bindings::init_user_ns;
    // SAFETY: The parser checks the bytes against their length, and we own the ACL that it makes.
    unsafe {
        let acl = from_err_ptr(bindings::posix_acl_from_xattr(
            namespace,
            value.as_ptr().cast(),
            value.len(),
        ))?;
        if !acl.is_null() {
            to_result(bindings::posix_acl_valid(namespace, acl))
                .inspect_err(|_| bindings::shim_posix_acl_release(acl))?;
        }
        Ok(acl)
    }
}
