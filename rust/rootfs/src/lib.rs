//! Turns an image into a directory tree, for the tool, the snapshotter and the C API.
//!
//! [`mount`] does it with the kernel driver or FUSE, and [`extract`] by writing the files out.
//! [`open`] opens an image for reading and [`walk`] visits its names. [`text`] makes an image's
//! bytes safe to show, and [`log`] is where a FUSE server reports.

#![forbid(unsafe_code)]

pub mod extract;
pub mod keys;
pub mod log;
pub mod mount;
pub mod open;
pub mod text;
pub mod walk;
