//! The way from a range of a file to its bytes, for the kernel driver and for FUSE.
//!
//! [`read`] gives each chunk of the range a [`Slot`] in the [`Cache`], has a [`Loader`] fill the
//! slots, and guesses which chunks come next. The [`Host`] supplies buffers and sleep.
//!
//! # Locks
//!
//! The cache's table and a slot's bytes each have a mutex. Neither is held while the other is
//! taken, or while allocating or waiting, so memory reclaim may call [`Cache::shrink`].

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]
#![cfg_attr(
    not(test),
    deny(
        clippy::arithmetic_side_effects,
        clippy::expect_used,
        clippy::indexing_slicing,
        clippy::panic,
        clippy::unwrap_used
    )
)]

mod cache;
mod host;
mod range;
mod slot;
mod sync;
#[cfg(test)]
mod tests;

pub use cache::Cache;
pub use host::{Buffer, Host};
pub use range::{Loader, read};
pub use slot::{SharedSlot, Slot};
