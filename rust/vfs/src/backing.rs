// SPDX-License-Identifier: GPL-2.0-only

//! Reading the files of another file system, with the current credentials.
//!
//! Finding a file and reading it are separate steps, because they take different locks: a lookup
//! can wait for its directory's `i_rwsem`, which is held while user memory is touched. So a
//! [`RegularFile`] must not be looked up on the way to serving a page fault.
//!
//! C headers: [`include/linux/namei.h`](srctree/include/linux/namei.h),
//! [`include/linux/mount.h`](srctree/include/linux/mount.h)

use crate::{PAGE_SIZE, bindings};
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::error::{from_err_ptr, to_result};
use kernel::ffi::c_int;
use kernel::prelude::*;

/// Whether [`File::verity_digest`] can answer on this kernel.
pub const HAS_VERITY: bool = bindings::SHIM_HAS_VERITY != 0;

/// Shows that the current task can resolve names. A file system may be dropped by an exiting one,
/// which has lost its root and its working directory; a path walk would use them unchecked.
pub struct Mounter(PhantomData<*mut ()>);

impl Mounter {
    pub(crate) const CURRENT: Self = Self(PhantomData);
}

/// Why a regular file was not found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FindError {
    /// The name is something else. It was not opened, and not followed if it is a symlink.
    NotRegular,
    /// The lookup failed, or reading is not permitted.
    Failed(Error),
}

impl From<Error> for FindError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// # Invariants
///
/// This value owns a reference to the mount and to the dentry, which is positive.
struct Path(bindings::path);

// SAFETY: Any task may use and drop the references.
unsafe impl Send for Path {}
// SAFETY: As above.
unsafe impl Sync for Path {}

impl Path {
    /// Resolves a name as the current task would, following symlinks.
    fn resolve(_: &Mounter, name: &[u8], flags: u32) -> Result<Self> {
        let mut text = KVec::with_capacity(name.len().saturating_add(1), GFP_KERNEL)?;
        text.extend_from_slice(name, GFP_KERNEL)?;
        text.push(0, GFP_KERNEL)?;
        let text = CStr::from_bytes_with_nul(&text)?;
        let mut path = bindings::empty();
        // SAFETY: `text` is a C string. On success `path` holds the references.
        to_result(unsafe {
            bindings::kern_path(
                text.as_char_ptr(),
                bindings::SHIM_LOOKUP_FOLLOW | flags,
                &mut path,
            )
        })?;
        Ok(Self(path))
    }

    fn inode(&self) -> *mut bindings::inode {
        // SAFETY: A positive dentry keeps its inode while we hold a reference.
        unsafe { (*self.0.dentry).d_inode }
    }
}

impl Clone for Path {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant.
        unsafe { bindings::path_get(&self.0) };
        Self(self.0)
    }
}

impl Drop for Path {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::path_put(&self.0) }
    }
}

/// A directory in a private, read-only mount, which later changes to the mount tree do not reach.
///
/// # Invariants
///
/// This value owns the private mount.
pub struct Directory(NonNull<bindings::vfsmount>);

// SAFETY: Any task may use and release a mount.
unsafe impl Send for Directory {}
// SAFETY: As above.
unsafe impl Sync for Directory {}

impl Directory {
    /// Resolves a name as the current task would, following symlinks this once.
    pub fn open(mounter: &Mounter, name: &[u8]) -> Result<Self> {
        let path = Path::resolve(mounter, name, bindings::SHIM_LOOKUP_DIRECTORY)?;
        // SAFETY: The path is live. The new mount is ours alone.
        let mount = from_err_ptr(unsafe { bindings::shim_clone_read_only(&path.0) })?;
        NonNull::new(mount).map(Self).ok_or(ENOMEM)
    }

    /// How many file systems are stacked below this directory's.
    pub fn stack_depth(&self) -> u32 {
        // SAFETY: The mount holds its superblock.
        unsafe { (*(*self.0.as_ptr()).mnt_sb).s_stack_depth as u32 }
    }

    /// A number that no other directory has while this value lives. It must not be disclosed.
    pub fn identity(&self) -> usize {
        // SAFETY: The mount holds its root.
        unsafe { (*(*self.0.as_ptr()).mnt_root).d_inode.addr() }
    }

    /// Finds a file in the directory itself: never through a symlink, a mount point or a `/`.
    pub fn find(&self, name: &[u8]) -> Result<RegularFile, FindError> {
        let len = name.len().try_into().map_err(|_| EINVAL)?;
        let mount = self.0.as_ptr();
        // SAFETY: The mount holds its root, and `name` has `len` bytes. The lookup returns a
        // reference to a positive dentry.
        let path = unsafe {
            let dentry = bindings::shim_lookup(mount, name.as_ptr(), len);
            Path(bindings::path {
                dentry: from_err_ptr(dentry)?,
                mnt: bindings::mntget(mount),
            })
        };
        RegularFile::new(path)
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Files that were found in it hold references of their own.
        unsafe { bindings::kern_unmount(self.0.as_ptr()) }
    }
}

/// A regular file that its finder may read. It is not open, and stays the same file when renamed.
///
/// If the file has lost its name, dropping the last of these deletes it, which can wait for as
/// long as its file system is frozen. Memory reclaim must leave that to a worker.
#[derive(Clone)]
pub struct RegularFile(Path);

impl RegularFile {
    /// Resolves a name as the current task would, following symlinks.
    pub fn resolve(mounter: &Mounter, name: &[u8]) -> Result<Self, FindError> {
        Self::new(Path::resolve(mounter, name, 0)?)
    }

    fn new(path: Path) -> Result<Self, FindError> {
        // SAFETY: The path holds its inode and its mount.
        unsafe {
            if u32::from((*path.inode()).i_mode) & bindings::S_IFMT != bindings::S_IFREG {
                return Err(FindError::NotRegular);
            }
            // Opening from the kernel skips this check.
            to_result(bindings::shim_may_read(&path.0))?;
        }
        Ok(Self(path))
    }

    /// Opens the file. This breaks no lease by waiting, and reads raise no fsnotify event: a
    /// listener could otherwise stall a reader that has folios locked.
    pub fn open(&self) -> Result<File> {
        // SAFETY: The path is live. On success we own the open file.
        unsafe {
            let raw = from_err_ptr(bindings::shim_open(&self.0.0))?;
            let raw = NonNull::new(raw).ok_or(ENOMEM)?;
            let file = raw.as_ptr();
            Ok(File {
                raw,
                size: bindings::shim_file_size(file) as u64,
                was_cached: bindings::shim_has_pages(file),
            })
        }
    }
}

/// An open file, for reading once: it leaves no pages in the cache that were not there.
///
/// # Invariants
///
/// This value owns the only reference to the file.
pub struct File {
    raw: NonNull<bindings::file>,
    size: u64,
    was_cached: bool,
}

impl File {
    /// Its size when it was opened.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Reads like `pread`. Whole pages of `buffer` are read directly, if the file allows it.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let position = i64::try_from(offset)?;
        let start = buffer.as_mut_ptr();
        let read = |len: usize, direct| {
            // SAFETY: By the invariant, and `len` is at most the length of `buffer`.
            let count =
                unsafe { bindings::shim_read(self.raw.as_ptr(), position, start, len, direct) };
            usize::try_from(count).map_err(|_| Error::from_errno(count as c_int))
        };
        // Direct I/O would zero all of the buffer that lies past the end of the file.
        let wanted = self.size.saturating_sub(offset) as usize;
        let pages = wanted.saturating_add(PAGE_SIZE - 1).min(buffer.len()) & !(PAGE_SIZE - 1);
        let is_aligned = (start.addr() | offset as usize).is_multiple_of(PAGE_SIZE);
        // SAFETY: By the invariant.
        let is_allowed = unsafe { bindings::shim_can_read_direct(self.raw.as_ptr()) };
        if is_allowed && is_aligned && pages != 0 && !self.was_cached {
            match read(pages, true) {
                Err(error) if error == EINTR => return Err(error),
                // The file system may want more alignment, or, as NFS does, a user's memory.
                Err(_) => {}
                count => return count,
            }
        }
        read(buffer.len(), false)
    }

    /// The SHA-256 fs-verity digest that its file system enforces, if there is one.
    pub fn verity_digest(&self) -> Option<[u8; 32]> {
        let mut digest = [0; 32];
        // SAFETY: By the invariant, and `digest` has room for a SHA-256.
        unsafe { bindings::shim_verity_sha256(self.raw.as_ptr(), digest.as_mut_ptr()) }
            .then_some(digest)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        let file = self.raw.as_ptr();
        // SAFETY: By the invariant.
        unsafe {
            if !self.was_cached && bindings::shim_has_pages(file) {
                bindings::vfs_fadvise(file, 0, 0, bindings::POSIX_FADV_DONTNEED as c_int);
            }
            bindings::shim_close(file);
        }
    }
}
