// SPDX-License-Identifier: GPL-2.0-only

//! The tables of callbacks through which the VFS reaches a [`FileSystem`](crate::FileSystem).
//!
//! Each file installs the tables of those after it: `context`, `super_block`, `export`, `inode`,
//! and then `dir`, `file`, `folio`, `guard` and `xattr`.

pub(crate) mod context;
mod dir;
mod export;
mod file;
pub(crate) mod folio;
mod guard;
mod inode;
pub(crate) mod super_block;
mod xattr;
