// SPDX-License-Identifier: GPL-2.0-only

//! Setting up a mount.
//!
//! C header: [`include/linux/fs_context.h`](srctree/include/linux/fs_context.h)

use super::super_block;
use crate::context::MountLog;
use crate::error::status;
use crate::fs_type::Registered;
use crate::mounted::{self, Mounted};
use crate::super_block::SuperParams;
use crate::work::Disposable;
use crate::{FileSystem, bindings};
use core::marker::PhantomData;
use core::{mem, ptr};
use kernel::error::to_result;
use kernel::ffi::{c_char, c_int};
use kernel::prelude::*;

/// What `fs_private` points to.
struct Pending<T: FileSystem> {
    options: T::Options,
    mounted: Option<(KBox<Disposable<Mounted<T>>>, SuperParams)>,
}

/// # Safety
///
/// `text` must be null, or a C string that lives for `'a`.
unsafe fn optional_bytes<'a>(text: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: By the contract.
    (!text.is_null()).then(|| unsafe { CStr::from_char_ptr(text) }.as_bytes())
}

/// # Safety
///
/// It must be called as `file_system_type::init_fs_context` of `T`.
pub(crate) unsafe extern "C" fn init<T: FileSystem>(fc: *mut bindings::fs_context) -> c_int {
    status(|| {
        let pending = Pending::<T> {
            options: T::Options::default(),
            mounted: None,
        };
        let pending = KBox::new(pending, GFP_KERNEL)?;
        // SAFETY: The VFS passes a new context, which is ours to set up.
        unsafe {
            (*fc).fs_private = KBox::into_raw(pending).cast();
            (*fc).ops = &Callbacks::<T>::TABLE;
        }
        Ok(())
    })
}

/// The VFS calls these one at a time, with a context that [`init`] set up for `T`.
struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    const TABLE: bindings::fs_context_operations = bindings::fs_context_operations {
        free: Some(Self::free),
        parse_param: Some(Self::parse_param),
        get_tree: Some(Self::get_tree),
        reconfigure: Some(Self::reconfigure),
        ..bindings::empty()
    };

    /// # Safety
    ///
    /// `fc` must be as the type says, and the result must be the only reference in use.
    unsafe fn pending<'a>(fc: *mut bindings::fs_context) -> &'a mut Pending<T> {
        // SAFETY: `init` stored a `Pending<T>`, which lives until `free`.
        unsafe { &mut *(*fc).fs_private.cast() }
    }

    /// # Safety
    ///
    /// It must be called as `fs_context_operations::free`.
    unsafe extern "C" fn free(fc: *mut bindings::fs_context) {
        // SAFETY: `init` leaked this box, and `free` is the last callback.
        drop(unsafe { KBox::from_raw((*fc).fs_private.cast::<Pending<T>>()) });
    }

    /// # Safety
    ///
    /// It must be called as `fs_context_operations::parse_param`.
    unsafe extern "C" fn parse_param(
        fc: *mut bindings::fs_context,
        param: *mut bindings::fs_parameter,
    ) -> c_int {
        let log = MountLog(fc);
        let mut value = ptr::null();
        // SAFETY: The parameter, its key and its string live for the call.
        let (is_text, key, value) = unsafe {
            let is_text = bindings::shim_param_value(param, &mut value);
            (
                is_text,
                CStr::from_char_ptr((*param).key).as_bytes(),
                optional_bytes(value),
            )
        };
        status(|| {
            if key == b"source" {
                // The VFS keeps it.
                return Err(ENOPARAM);
            }
            if !is_text {
                return Err(log.fail(EINVAL, format_args!("options must be flags or strings")));
            }
            // SAFETY: The context is live.
            if unsafe { bindings::shim_is_reconfigure(fc) } {
                // SAFETY: A context for reconfiguring holds a mounted superblock of `T` active.
                let mount = unsafe { mounted::data::<T>((*(*fc).root).d_sb) };
                return repeat_option(mount, key, value, &log);
            }
            // SAFETY: This is a callback, and takes the only reference.
            T::set_option(&mut unsafe { Self::pending(fc) }.options, key, value, &log)
        })
    }

    /// # Safety
    ///
    /// It must be called as `fs_context_operations::get_tree`.
    unsafe extern "C" fn get_tree(fc: *mut bindings::fs_context) -> c_int {
        status(|| {
            // SAFETY: This is a callback; the reference is not used once `fill_super` may run.
            let (pending, source) = unsafe { (Self::pending(fc), optional_bytes((*fc).source)) };
            let log = MountLog(fc);
            // SAFETY: The context pins the module, and so the registration of `T` with its data.
            let global = &unsafe { Registered::<T::Global>::of((*fc).fs_type) }.global;
            let (mount, params) = T::mount(global, mem::take(&mut pending.options), source, &log)?;
            if params.stack_depth > bindings::FILESYSTEM_MAX_STACK_DEPTH {
                let line = format_args!("too many file systems are stacked below this one");
                return Err(log.fail(EINVAL, line));
            }
            // SAFETY: The context is live and of `T`'s type, and `fill_super` expects this one.
            unsafe {
                pending.mounted = Some((Mounted::new((*fc).fs_type, mount, &params)?, params));
                to_result(bindings::get_tree_nodev(fc, Some(Self::fill_super)))
            }
        })
    }

    /// # Safety
    ///
    /// It must be called as the callback of `get_tree_nodev` in [`Self::get_tree`].
    unsafe extern "C" fn fill_super(
        sb: *mut bindings::super_block,
        fc: *mut bindings::fs_context,
    ) -> c_int {
        status(|| {
            // SAFETY: `get_tree` is the caller, and is done with its reference.
            let (mount, params) = unsafe { Self::pending(fc) }.mounted.take().ok_or(EINVAL)?;
            // SAFETY: The superblock is new and locked, and its type is `T`'s.
            unsafe { super_block::fill(sb, mount, &params) }
        })
    }

    /// # Safety
    ///
    /// It must be called as `fs_context_operations::reconfigure`.
    unsafe extern "C" fn reconfigure(fc: *mut bindings::fs_context) -> c_int {
        // SAFETY: The context is live.
        let cleared = unsafe { (*fc).sb_flags_mask & !(*fc).sb_flags };
        status(|| match cleared as usize & bindings::SHIM_SB_RDONLY {
            0 => Ok(()),
            _ => Err(MountLog(fc).fail(EROFS, format_args!("the file system is read-only"))),
        })
    }
}

/// `mount -o remount` passes back what `/proc/mounts` shows. Anything else would be a change.
fn repeat_option<T: FileSystem>(
    mount: &T,
    key: &[u8],
    value: Option<&[u8]>,
    log: &MountLog,
) -> Result {
    let mut is_set = false;
    mount.options(&mut |set_key, set_value| is_set |= (set_key, set_value) == (key, value));
    if is_set {
        return Ok(());
    }
    Err(log.fail(
        EINVAL,
        format_args!("a remount cannot change options; unmount first"),
    ))
}
