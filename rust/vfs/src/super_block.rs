// SPDX-License-Identifier: GPL-2.0-only

//! Superblocks.
//!
//! `s_fs_info` holds the [`Mounted`] from [`fill`] until the last inode is gone.
//!
//! C header: [`include/linux/fs.h`](srctree/include/linux/fs.h)

use crate::fs::Registered;
use crate::shared_pages::Group;
use crate::work::Disposable;
use crate::{FileSystem, PAGE_SIZE, bindings, export, inode, task, xattr};
use core::marker::PhantomData;
use core::sync::atomic::{AtomicU32, Ordering};
use core::{fmt, mem, ptr};
use kernel::error::to_result;
use kernel::ffi::{c_int, c_long};
use kernel::prelude::*;
use kernel::sync::Arc;

/// How long a task that cannot be killed waits for its mount to be dropped.
const UNKILLABLE_WAIT_NS: u64 = 1_000_000_000;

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
    /// Mounts that have the same number at the same time may share pages.
    pub sharing_group: Option<usize>,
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

/// A file system, from its making to its end. The fields are dropped in order.
pub(crate) struct Mounted<T: FileSystem> {
    group: Option<Arc<Group>>,
    file_system: T,
    end: End,
}

impl<T: FileSystem> Mounted<T> {
    /// # Safety
    ///
    /// `kind` must be the type that was registered for `T`, and its module must be pinned.
    pub(crate) unsafe fn new(
        kind: *mut bindings::file_system_type,
        file_system: T,
        params: &SuperParams,
    ) -> Result<KBox<Disposable<Self>>> {
        let reached = Arc::new(AtomicU32::new(0), GFP_KERNEL)?;
        // SAFETY: By the contract.
        let registered = unsafe {
            bindings::shim_module_get((*kind).owner);
            Registered::<T>::of(kind)
        };
        let mounted = Self {
            group: None,
            file_system,
            end: End { kind, reached },
        };
        let mut mounted = KBox::new(Disposable::new(mounted), GFP_KERNEL)?;
        if let Some(number) = params.sharing_group {
            mounted.group = Some(registered.groups.join(number)?);
        }
        Ok(mounted)
    }
}

impl<T: FileSystem> Drop for Mounted<T> {
    fn drop(&mut self) {
        if let Some(group) = &self.group {
            // SAFETY: `end` has `T`'s type, and pins its module.
            unsafe { Registered::<T>::of(self.end.kind) }
                .groups
                .leave(group);
        }
    }
}

/// Tells when a mount has been dropped.
///
/// # Invariants
///
/// This value owns a reference to the module of `kind`.
struct End {
    kind: *mut bindings::file_system_type,
    reached: Arc<AtomicU32>,
}

// SAFETY: Any task may drop a reference to a module.
unsafe impl Send for End {}

impl Drop for End {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Unloading waits for the worker that runs the rest of this.
        unsafe { bindings::shim_module_put((*self.kind).owner) };
        self.reached.store(1, Ordering::Release);
        task::wake_all(&self.reached);
    }
}

/// # Safety
///
/// `sb` must be a superblock that [`fill`] set up for `T`, and be active or have a live inode
/// for `'a`.
unsafe fn mounted<'a, T: FileSystem>(sb: *mut bindings::super_block) -> &'a Mounted<T> {
    // SAFETY: By the contract, `kill` has not yet taken it.
    unsafe { &*(*sb).s_fs_info.cast::<Disposable<Mounted<T>>>() }
}

/// # Safety
///
/// As for [`mounted`].
pub(crate) unsafe fn data<'a, T: FileSystem>(sb: *mut bindings::super_block) -> &'a T {
    // SAFETY: By the contract.
    &unsafe { mounted::<T>(sb) }.file_system
}

/// # Safety
///
/// As for [`mounted`].
pub(crate) unsafe fn group<'a, T: FileSystem>(sb: *mut bindings::super_block) -> Option<&'a Group> {
    // SAFETY: By the contract.
    unsafe { mounted::<T>(sb) }.group.as_deref()
}

/// # Safety
///
/// `sb` must be a new, locked superblock of the type that was registered for `T`.
pub(crate) unsafe fn fill<T: FileSystem>(
    sb: *mut bindings::super_block,
    mount: KBox<Disposable<Mounted<T>>>,
    params: &SuperParams,
) -> Result {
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
    let (registered, mounted) = unsafe {
        bindings::kill_anon_super(sb);
        let mounted = mem::replace(&mut (*sb).s_fs_info, ptr::null_mut());
        if mounted.is_null() {
            return;
        }
        (
            Registered::<T>::of((*sb).s_type),
            KBox::<Disposable<Mounted<T>>>::from_raw(mounted.cast()),
        )
    };
    let reached = mounted.end.reached.clone();
    registered.undertakers.dispose_owner(mounted);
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
