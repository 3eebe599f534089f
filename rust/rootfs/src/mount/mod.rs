//! Mounting and unmounting.
//!
//! [`options`] sorts the words of `-o`, and a [`Plan`] is a checked request. [`kernel`] or [`fuse`]
//! carries it out, and an [`Overlay`] makes the result writable. [`table`] lists what is mounted,
//! and [`Running`] reaches the extensions of a mount.

mod extensions;
pub mod fuse;
pub mod kernel;
#[cfg(feature = "lazy")]
mod lazy;
pub mod options;
mod overlay;
mod plan;
mod remount;
mod report;
pub mod table;
mod umount;

pub use extensions::Running;
#[cfg(feature = "lazy")]
pub use lazy::Lazy;
pub use overlay::Overlay;
pub use plan::Plan;
pub use remount::{check_remount, remount};
pub use umount::unmount;
