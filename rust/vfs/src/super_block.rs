// SPDX-License-Identifier: GPL-2.0-only

//! Superblocks.
//!
//! `s_fs_info` holds the boxed [`FileSystem`] from [`fill`] until the last inode is gone.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::{FileSystem, PAGE_SIZE, bindings, export, inode, xattr};
use core::marker::PhantomData;
use core::{fmt, mem, ptr};
use kernel::error::to_result;
use kernel::ffi::{c_int, c_long};
use kernel::prelude::*;

/// What the VFS must know of a new mount.
pub struct SuperParams {
    /// The number of the root directory.
    pub root: u64,
    /// Tells file systems apart: overlayfs needs one that is not zero, and it is `statfs`'s id.
    pub uuid: [u8; 16],
    /// How many file systems are stacked below this one.
    pub stack_depth: u32,
    /// The largest window of readahead, in bytes.
    pub readahead: usize,
}

/// The totals of a mount.
pub struct Statistics {
    /// The size of its content.
    pub bytes: u64,
    /// The number of its inodes.
    pub inodes: u64,
}

/// A device number. It displays as `major:minor`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Device(pub(crate) bindings::dev_t);

impl Device {
    const MINORS: u32 = 1 << bindings::MINORBITS;
    const MAJORS: u32 = 1 << (u32::BITS - bindings::MINORBITS);

    /// The device, unless a number is too large for Linux.
    pub fn new(major: u64, minor: u64) -> Option<Self> {
        (major < Self::MAJORS.into() && minor < Self::MINORS.into())
            .then_some(Self((major << bindings::MINORBITS | minor) as u32))
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0 / Self::MINORS, self.0 % Self::MINORS)
    }
}

/// # Safety
///
/// `sb` must be a superblock that [`fill`] set up for `T`, and be active or have a live inode
/// for `'a`.
pub(crate) unsafe fn data<'a, T: FileSystem>(sb: *mut bindings::super_block) -> &'a T {
    // SAFETY: By the contract, `release` has not yet run.
    unsafe { &*(*sb).s_fs_info.cast() }
}

/// # Safety
///
/// `sb` must be a new, locked superblock of the type that was registered for `T`.
pub(crate) unsafe fn fill<T: FileSystem>(
    sb: *mut bindings::super_block,
    mount: KBox<T>,
    params: &SuperParams,
) -> Result {
    let mount = KBox::into_raw(mount);
    // SAFETY: Nobody else uses the superblock yet. From here on it owns `mount`: on failure the
    // VFS calls `kill`.
    unsafe {
        (*sb).s_fs_info = mount.cast();
        (*sb).s_op = &Callbacks::<T>::TABLE;
        (*sb).s_xattr = xattr::Callbacks::<T>::HANDLERS.as_ptr();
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
        (*mount).attach(Device((*sb).s_dev))
    }
}

/// # Safety
///
/// `sb` must be a superblock of `T`'s type that has no inode left.
unsafe extern "C" fn release<T: FileSystem>(sb: *mut bindings::super_block) {
    // SAFETY: The field is null or the box from `fill`, which nothing borrows any more.
    unsafe {
        let mount = mem::replace(&mut (*sb).s_fs_info, ptr::null_mut());
        if !mount.is_null() {
            drop(KBox::from_raw(mount.cast::<T>()));
        }
    }
}

/// # Safety
///
/// It must be called as `file_system_type::kill_sb` of `T`.
pub(crate) unsafe extern "C" fn kill<T: FileSystem>(sb: *mut bindings::super_block) {
    // SAFETY: The VFS passes a dying superblock of ours. One that got a root releases its data in
    // `put_super`, while the device number is still its own; the others do so here.
    unsafe {
        bindings::kill_anon_super(sb);
        release::<T>(sb);
    }
}

/// The VFS calls these on an active superblock of `T`.
struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    const TABLE: bindings::super_operations = bindings::super_operations {
        alloc_inode: Some(inode::alloc::<T>),
        destroy_inode: Some(inode::destroy::<T>),
        free_inode: Some(inode::free::<T>),
        put_super: Some(release::<T>),
        statfs: Some(Self::statfs),
        show_options: Some(Self::show_options),
        nr_cached_objects: Some(Self::nr_cached_objects),
        free_cached_objects: Some(Self::free_cached_objects),
        ..bindings::empty()
    };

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
