// SPDX-License-Identifier: GPL-2.0-only

//! Safe abstractions for read-only file systems.
//!
//! A file system implements [`FileSystem`] and names itself in [`module_fs!`]. It answers questions
//! about inode numbers: what are the attributes of this one, which one has this name, what are its
//! bytes. This crate turns the answers into superblocks, inodes, dentries and folios, and keeps the
//! VFS's rules about their lifetimes and locks. `samples/hellofs` is a whole example.
//!
//! | Module | Wraps |
//! |---|---|
//! | [`registration`], [`context`], [`super_block`] | `file_system_type`, `fs_context`, `super_block` |
//! | [`inode`], [`dentry`], [`dir`], [`file`] | the objects of those names |
//! | [`folio`], [`shared_pages`] | the page cache |
//! | [`backing`], [`cred`] | reading the files of another file system |
//! | [`sha256`], [`crypto`], [`keyring`], [`zstd`], [`sysfs`], [`task`], [`work`], [`log`], [`once`] | services that a file system needs |
//!
//! [`fs`], [`inode`] and [`file`] name each other: the trait takes inodes and files, and an inode
//! holds the trait's data. All other imports point one way, from [`registration`] and
//! [`shared_pages`] through `ops`, which has the VFS's callbacks, to those three and the rest.
//!
//! Every file system gets extended attributes, POSIX ACLs, file handles and idmapped mounts.
//!
//! The bindings come from `shim.c` and `bindgen_parameters`. `compat` has all that differs between
//! kernels, and `standalone` stands in for the `kernel` crate where there is none.

#![no_std]

extern crate kernel;
extern crate vfs_runtime;

mod attributes;
pub mod backing;
mod bindings;
pub mod context;
pub mod cred;
pub mod crypto;
pub mod dentry;
pub mod dir;
mod error;
pub mod file;
pub mod folio;
pub mod fs;
mod fs_type;
pub mod host_file;
pub mod inode;
mod inode_cache;
pub mod keyring;
#[cfg(feature = "kunit")]
pub mod kunit;
pub mod log;
mod mounted;
mod ops;
mod page_group;
pub mod registration;
pub mod sha256;
pub mod shared_pages;
pub mod super_block;
pub mod sysfs;
pub mod task;
#[cfg(feature = "kunit")]
mod tests;
mod text;
pub mod work;
pub mod zstd;

pub use fs::FileSystem;
pub use vfs_runtime::once;

/// The size of a page.
pub const PAGE_SIZE: usize = bindings::SHIM_PAGE_SIZE;
/// The size of a buffer that holds any path.
pub const PATH_MAX: usize = bindings::PATH_MAX as usize;

const _: () = assert!(
    usize::BITS == 64,
    "inode numbers and file sizes must fit a `usize`"
);
