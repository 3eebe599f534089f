// SPDX-License-Identifier: GPL-2.0-only

//! The PuzzleFS driver: joins the `vfs` crate to the image and extension code that user space shares.
//!
//! | Module | Job |
//! |---|---|
//! | [`superblock`] | the [`vfs::FileSystem`], and a mount's beginning and end |
//! | [`crew`], [`volume`] | a mount's workers, and what it shares with them and with its timers |
//! | [`inode`], [`parts`] | attributes and directories, and loading them for a large image |
//! | [`blobs`] | finding a file's blobs when it is opened |
//! | [`data`], [`cache`] | filling folios through the read engine, and the kernel behind that |
//! | [`jobs`], [`load`] | what workers do for readers, and reading one chunk |
//! | [`store`], [`services`], [`host`], [`keys`] | the kernel behind the shared crates' traits |
//! | [`policy`], [`share`], [`sysfs`] | asking extensions, sharing pages, showing counters |
//!
//! # Locks
//!
//! A file's list of blobs, the cache's table and a slot's bytes each have a mutex. None is held
//! while another is taken, or while allocating, waiting or touching user memory. A zstd context is
//! locked only around decompression and its own allocation.
//!
//! A reader waits for a chunk with folios locked, perhaps inside a page fault. So what it waits for
//! never looks up a name: see [`blobs`].

#![no_std]
#![feature(used_with_arg)]
#![forbid(unsafe_code)]

extern crate kernel;

mod blobs;
mod cache;
mod crew;
mod data;
mod host;
mod inode;
mod jobs;
mod keys;
mod load;
mod parts;
mod policy;
mod services;
mod share;
mod store;
mod superblock;
mod sysfs;
#[cfg(feature = "kunit")]
mod tests;
mod volume;

use kernel::prelude::*;

vfs::module_fs! {
    type: superblock::PuzzleFs,
    name: "puzzlefs",
    description: "PuzzleFS container images",
    license: "GPL v2",
    alias: ["fs-puzzlefs"],
}

const NAME: &CStr = kernel::c_str!("puzzlefs");

/// The kernel's error for a positive errno from the shared crates.
fn error(errno: i32) -> Error {
    Error::from_errno(errno.wrapping_neg())
}

/// The shared crates' errno for an error of the kernel's.
fn errno(error: Error) -> puzzlefs_image::Errno {
    puzzlefs_image::Errno(error.to_errno().wrapping_neg())
}

/// Converts the shared crates' failure to allocate.
fn no_memory(_: puzzlefs_base::OutOfMemory) -> Error {
    ENOMEM
}
