//! PuzzleFS under FUSE, for a kernel without the driver and for users without root.
//!
//! It runs the driver's code: `puzzlefs-image` answers for the tree, and `puzzlefs-mount` for
//! options and extensions. This crate only translates. A [`Volume`] is an open image over any
//! store, and a [`Server`] mounts it and answers the kernel from several threads.
//!
//! An image never changes, so the kernel is told to cache all that it learns for good: names,
//! absent names, attributes, listings, link targets and data. Without a policy it is also told
//! not to report opens, so a warm read never reaches this process. What a policy asks about is
//! never cached.

#![forbid(unsafe_code)]

mod attr;
mod caller;
mod control;
mod data;
mod filesystem;
mod guard;
mod ids;
mod names;
mod prefetch;
mod server;
mod volume;
mod waiters;

pub use control::{OUTPUT_XATTR, RELOAD_XATTR, SETTINGS_XATTR};
pub use ids::IdMaps;
pub use server::{Audience, Config, Server, Unmounter};
pub use volume::Volume;
