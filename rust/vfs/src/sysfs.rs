// SPDX-License-Identifier: GPL-2.0-only

//! Directories and files under `/sys/fs`.
//!
//! C header: [`include/linux/sysfs.h`](srctree/include/linux/sysfs.h)

use crate::backing::Mounter;
use crate::error::length;
use crate::{bindings, text};
use core::cell::UnsafeCell;
use core::ptr::NonNull;
use core::{fmt, slice};
use kernel::error::to_result;
use kernel::ffi::c_char;
use kernel::prelude::*;

/// What is behind a file.
pub trait Content: Send + Sync + 'static {
    /// Reads like `pread`.
    fn read(&self, _offset: usize, _buffer: &mut [u8]) -> Result<usize> {
        Err(EINVAL)
    }

    /// Takes the bytes of one `write`, in the task that makes it.
    fn write(&self, _bytes: &[u8], _writer: &Mounter) -> Result {
        Err(EINVAL)
    }
}

/// Serves [`Content::read`] from formatted text.
pub fn read_text(text: fmt::Arguments<'_>, offset: usize, buffer: &mut [u8]) -> Result<usize> {
    let text = text::format(text)?;
    let rest = text.get(offset..).unwrap_or_default();
    buffer
        .iter_mut()
        .zip(rest)
        .for_each(|(to, from)| *to = *from);
    Ok(rest.len().min(buffer.len()))
}

#[repr(C)]
struct File<T> {
    raw: UnsafeCell<bindings::bin_attribute>,
    content: T,
}

impl<T: Content> File<T> {
    /// # Safety
    ///
    /// It must be called as `bin_attribute::read` of a `Self`.
    unsafe extern "C" fn read(
        _: *mut bindings::file,
        _: *mut bindings::kobject,
        raw: bindings::compat_bin_attribute_ptr,
        buffer: *mut c_char,
        offset: bindings::loff_t,
        len: usize,
    ) -> isize {
        // SAFETY: `raw` starts a `File<T>`, whose removal waits for us. sysfs lends us `len` bytes,
        // which may be stale, so they are cleared first.
        let (this, buffer) = unsafe {
            buffer.write_bytes(0, len);
            (&*raw.cast::<Self>(), slice::from_raw_parts_mut(buffer, len))
        };
        length(|| Ok(this.content.read(offset.try_into()?, buffer)?.min(len)))
    }

    /// # Safety
    ///
    /// It must be called as `bin_attribute::write` of a `Self`.
    unsafe extern "C" fn write(
        _: *mut bindings::file,
        _: *mut bindings::kobject,
        raw: bindings::compat_bin_attribute_ptr,
        bytes: *mut c_char,
        _: bindings::loff_t,
        len: usize,
    ) -> isize {
        // SAFETY: `raw` starts a `File<T>`, whose removal waits for us. sysfs copied `len` bytes.
        let (this, bytes) = unsafe { (&*raw.cast::<Self>(), slice::from_raw_parts(bytes, len)) };
        length(|| this.content.write(bytes, &Mounter::CURRENT).map(|()| len))
    }
}

/// A directory, whose files have contents of type `T`.
///
/// Dropping it waits for those who use its files. Drop it before its parent.
///
/// # Invariants
///
/// This value owns a reference to `kobject`, to which all of `files` were added.
pub struct Directory<T> {
    pub(crate) kobject: NonNull<bindings::kobject>,
    files: KVec<KBox<File<T>>>,
}

// SAFETY: sysfs does its own locking, and contents are `Send` and `Sync`.
unsafe impl<T: Content> Send for Directory<T> {}
// SAFETY: As above.
unsafe impl<T: Content> Sync for Directory<T> {}

impl<T: Content> Directory<T> {
    /// Makes `/sys/fs/NAME`.
    pub fn in_fs(name: &CStr) -> Result<Self> {
        // SAFETY: `fs_kobj` is set at boot, and never goes.
        unsafe { Self::create(name, bindings::fs_kobj) }
    }

    /// Makes a directory in this one.
    pub fn subdirectory(&self, name: fmt::Arguments<'_>) -> Result<Self> {
        let name = text::format(format_args!("{name}\0"))?;
        let name = CStr::from_bytes_with_nul(&name)?;
        // SAFETY: By the invariant.
        unsafe { Self::create(name, self.kobject.as_ptr()) }
    }

    /// # Safety
    ///
    /// `parent` must be a live kobject.
    unsafe fn create(name: &CStr, parent: *mut bindings::kobject) -> Result<Self> {
        // SAFETY: By the contract; the name is copied.
        let kobject = unsafe { bindings::kobject_create_and_add(name.as_char_ptr(), parent) };
        Ok(Self {
            kobject: NonNull::new(kobject).ok_or(ENOMEM)?,
            files: KVec::new(),
        })
    }

    /// Adds a file.
    pub fn add(&mut self, name: &'static CStr, mode: u16, content: T) -> Result {
        let mut raw = bindings::bin_attribute {
            read: Some(File::<T>::read),
            write: Some(File::<T>::write),
            ..bindings::empty()
        };
        (raw.attr.name, raw.attr.mode) = (name.as_char_ptr(), mode);
        let file = KBox::new(
            File {
                raw: UnsafeCell::new(raw),
                content,
            },
            GFP_KERNEL,
        )?;
        // Once sysfs has the file, keeping it must not fail.
        self.files.reserve(1, GFP_KERNEL)?;
        // SAFETY: The box keeps its address until `drop` has removed the file.
        to_result(unsafe {
            bindings::shim_bin_attr_init(file.raw.get());
            bindings::sysfs_create_bin_file(self.kobject.as_ptr(), file.raw.get())
        })?;
        Ok(self.files.push(file, GFP_KERNEL)?)
    }
}

impl<T> Drop for Directory<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe {
            for file in self.files.iter() {
                bindings::sysfs_remove_bin_file(self.kobject.as_ptr(), file.raw.get());
            }
            // The release of a kobject can be put off, but its name must be free at once.
            bindings::kobject_del(self.kobject.as_ptr());
            bindings::kobject_put(self.kobject.as_ptr());
        }
    }
}
