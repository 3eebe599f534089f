// SPDX-License-Identifier: GPL-2.0-only

//! Setting up, showing and ending superblocks.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use super::{export, guard, inode, xattr};
use crate::fs_type::Common;
use crate::mounted::{Mounted, data};
use crate::super_block::{Device, SuperParams};
use crate::work::Disposable;
use crate::{FileSystem, PAGE_SIZE, bindings, task};
use core::marker::PhantomData;
use core::{mem, ptr};
use kernel::error::to_result;
use kernel::ffi::{c_int, c_long};
use kernel::prelude::*;

/// How long a task that cannot be killed waits for its mount to be dropped.
const UNKILLABLE_WAIT_NS: u64 = 1_000_000_000;

/// # Safety
///
/// `sb` must be a new, locked superblock of the type that was registered for `T`.
pub(crate) unsafe fn fill<T: FileSystem>(
    sb: *mut bindings::super_block,
    mount: KBox<Disposable<Mounted<T>>>,
    params: &SuperParams,
) -> Result {
    let is_guarded = mount.file_system.is_guarded();
    let mount = KBox::into_raw(mount);
    // SAFETY: Nobody else uses the superblock yet. From here on it owns `mount`: on failure the
    // VFS calls `kill`.
    unsafe {
        (*sb).s_fs_info = mount.cast();
        (*sb).s_op = &Callbacks::<T>::TABLE;
        (*sb).s_xattr = xattr::Callbacks::<T>::HANDLERS.as_ptr() as _;
        (*sb).s_export_op = &export::Callbacks::<T>::TABLE;
        (*sb).s_flags |=
            bindings::SHIM_SB_RDONLY | bindings::SHIM_SB_NOATIME | bindings::SHIM_SB_POSIXACL;
        (*sb).s_magic = T::MAGIC as _;
        (*sb).s_maxbytes = bindings::SHIM_MAX_LFS_FILESIZE;
        (*sb).s_blocksize = PAGE_SIZE;
        (*sb).s_blocksize_bits = PAGE_SIZE.trailing_zeros() as _;
        (*sb).s_time_gran = 1;
        (*sb).s_stack_depth = params.stack_depth as _;
        bindings::shim_set_uuid(sb, params.uuid.as_ptr());
        if is_guarded {
            bindings::shim_set_dentry_operations(sb, guard::Callbacks::<T>::DENTRIES);
        }

        // Without a backing device of its own, a superblock gets no readahead.
        to_result(bindings::super_setup_bdi(sb))?;
        (*(*sb).s_bdi).ra_pages = params.readahead / PAGE_SIZE;
        (*(*sb).s_bdi).io_pages = params.readahead / PAGE_SIZE;
    }
    // SAFETY: The superblock is set up for `T`.
    let root = unsafe { inode::get::<T>(sb, params.root) }?;
    // SAFETY: `d_make_root` takes over the reference, even if it fails. The VFS calls nothing that
    // borrows `mount` before the superblock is born, so this borrow is the only one.
    unsafe {
        if (*root).i_mode as u32 & bindings::S_IFMT != bindings::S_IFDIR {
            bindings::iput(root);
            return Err(ENOTDIR);
        }
        (*sb).s_root = bindings::d_make_root(root);
        if (*sb).s_root.is_null() {
            return Err(ENOMEM);
        }
        let mounted: &mut Mounted<T> = &mut *mount;
        mounted.file_system.attach(Device((*sb).s_dev))
    }
}

/// Dropping a file system may wait for a store that hangs. So a worker does it, after the
/// superblock's lock is released, and the wait for that worker can be given up.
///
/// # Safety
///
/// It must be called as `file_system_type::kill_sb` of `T`.
pub(crate) unsafe extern "C" fn kill<T: FileSystem>(sb: *mut bindings::super_block) {
    // SAFETY: The VFS passes a dying superblock of ours, and pins the module. Its data is null or
    // the box from `fill`, which nothing borrows once the inodes are gone.
    let (common, mounted) = unsafe {
        bindings::kill_anon_super(sb);
        let mounted = mem::replace(&mut (*sb).s_fs_info, ptr::null_mut());
        if mounted.is_null() {
            return;
        }
        (
            Common::of((*sb).s_type),
            KBox::<Disposable<Mounted<T>>>::from_raw(mounted.cast()),
        )
    };
    let reached = mounted.end();
    common.undertakers.dispose_owner(mounted);
    // SAFETY: This only looks at the current task.
    let is_unkillable = unsafe { bindings::shim_is_unkillable() };
    let patience = if is_unkillable {
        UNKILLABLE_WAIT_NS
    } else {
        task::FOREVER
    };
    let _ = task::wait_while(&reached, 0, patience);
}

/// The VFS calls these on an active superblock of `T`.
struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    const TABLE: bindings::super_operations = bindings::super_operations {
        alloc_inode: Some(inode::alloc::<T>),
        destroy_inode: Some(inode::destroy::<T>),
        free_inode: Some(inode::free::<T>),
        put_super: Some(Self::put_super),
        statfs: Some(Self::statfs),
        show_options: Some(Self::show_options),
        nr_cached_objects: Some(Self::nr_cached_objects),
        free_cached_objects: Some(Self::free_cached_objects),
        ..bindings::empty()
    };

    /// # Safety
    ///
    /// It must be called as `super_operations::put_super`.
    unsafe extern "C" fn put_super(sb: *mut bindings::super_block) {
        // SAFETY: The inodes and the shrinker are gone, so nothing else borrows the data.
        let mounted = unsafe { &mut *(*sb).s_fs_info.cast::<Disposable<Mounted<T>>>() };
        mounted.file_system.detach();
    }

    /// # Safety
    ///
    /// It must be called as `super_operations::statfs`.
    unsafe extern "C" fn statfs(
        dentry: *mut bindings::dentry,
        out: *mut bindings::kstatfs,
    ) -> c_int {
        // SAFETY: The dentry keeps its superblock active, and `out` is ours to fill.
        let (mount, uuid, out) = unsafe {
            let sb = (*dentry).d_sb;
            (data::<T>(sb), (*sb).s_uuid.b, &mut *out)
        };
        let statistics = mount.statistics();
        let id = u128::from_le_bytes(uuid);
        out.f_type = T::MAGIC as _;
        out.f_bsize = PAGE_SIZE as _;
        out.f_blocks = statistics.bytes.div_ceil(PAGE_SIZE as u64);
        out.f_files = statistics.inodes;
        out.f_fsid.val = [id as c_int, (id >> 32) as c_int];
        out.f_namelen = bindings::NAME_MAX as _;
        0
    }

    /// # Safety
    ///
    /// It must be called as `super_operations::show_options`.
    unsafe extern "C" fn show_options(
        seq: *mut bindings::seq_file,
        root: *mut bindings::dentry,
    ) -> c_int {
        // SAFETY: The dentry keeps its superblock active.
        let mount = unsafe { data::<T>((*root).d_sb) };
        // SAFETY: `seq` is live for the call, and deals with overflow itself.
        let put = |separator: u8, text: &[u8]| unsafe {
            bindings::seq_putc(seq, separator);
            bindings::shim_seq_escape(seq, text.as_ptr(), text.len());
        };
        mount.options(&mut |key, value| {
            put(b',', key);
            if let Some(value) = value {
                put(b'=', value);
            }
        });
        0
    }

    /// # Safety
    ///
    /// It must be called as `super_operations::nr_cached_objects`.
    unsafe extern "C" fn nr_cached_objects(
        sb: *mut bindings::super_block,
        _: *mut bindings::shrink_control,
    ) -> c_long {
        // SAFETY: A superblock's shrinker runs only between its birth and `kill`.
        unsafe { data::<T>(sb) }.cached_pages() as c_long
    }

    /// # Safety
    ///
    /// It must be called as `super_operations::free_cached_objects`.
    unsafe extern "C" fn free_cached_objects(
        sb: *mut bindings::super_block,
        control: *mut bindings::shrink_control,
    ) -> c_long {
        // SAFETY: As above, and `control` is live for the call.
        let (mount, count) = unsafe { (data::<T>(sb), (*control).nr_to_scan) };
        mount.release_pages(count) as c_long
    }
}
