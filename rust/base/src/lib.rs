//! Memory and locks for code that runs both in the kernel and in user space.
//!
//! A module has no `alloc` crate, and must survive every failed allocation. So the shared crates
//! use this crate's [`Vec`], [`Box`], [`Arc`] and [`Mutex`], whose constructors all return a
//! `Result`. With `--cfg kernel` they wrap the `kernel` crate's types, and otherwise `std`'s.
//! In user space, [`fault`] makes any one allocation fail.
//!
//! ```
//! use puzzlefs_base::{OutOfMemory, Vec, fault};
//!
//! let mut numbers = Vec::new();
//! numbers.push(1)?;
//! fault::fail_after(0);
//! assert_eq!(numbers.reserve(1000), Err(OutOfMemory));
//! # Ok::<(), OutOfMemory>(())
//! ```

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

#[cfg(kernel)]
extern crate kernel;
#[cfg(not(kernel))]
extern crate std;
#[cfg(kernel)]
extern crate vfs_runtime;

#[cfg_attr(kernel, path = "backend/kernel.rs")]
#[cfg_attr(not(kernel), path = "backend/user.rs")]
#[doc(hidden)]
pub mod backend;
#[cfg(not(kernel))]
pub mod fault;
mod pointer;
mod text;
mod vec;

pub use backend::{Mutex, MutexGuard, Once, on_fresh_stack, relax};
pub use pointer::{Arc, Box};
pub use text::{Escaped, Line};
pub use vec::Vec;

/// An allocation failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

impl core::fmt::Display for OutOfMemory {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str("out of memory")
    }
}

impl core::error::Error for OutOfMemory {}
