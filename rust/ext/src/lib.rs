//! Checks and runs the signed Wasm extensions of a mount.
//!
//! - `load` decides whether a module may run: its signature, the [`Grant`] that the signature
//!   covers, and its imports and exports against the ABI. It keeps translated modules in a
//!   [`ModuleCache`].
//! - `run` holds a pool of instances for each extension, and runs calls in slices of fuel. It has
//!   the host calls, timers, waits and the log.
//! - [`Extensions`] joins the two for one mount. The kernel or FUSE stands behind [`Host`] and
//!   [`Request`], and the image behind [`Inodes`] and [`Files`].
//!
//! `docs/extensions-abi.md` gives the ABI.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

pub mod errno;
#[cfg(feature = "engine")]
mod fault;
mod host;
pub mod limits;
#[cfg(feature = "engine")]
mod load;
#[cfg(feature = "engine")]
mod run;
mod status;

#[cfg(feature = "engine")]
pub use fault::Fault;
pub use host::{
    Access, Attributes, Caller, FileStat, Files, Host, Inodes, Namespace, Operation, Request,
};
#[cfg(feature = "engine")]
pub use load::{
    Bounds, Budget, Error, Grant, Hooks, ModuleCache, Name, Signed, check, check_size, delegation,
    inspect, sign, sign_within, signer, unsigned, with_delegation,
};
#[cfg(feature = "engine")]
pub use run::{Extensions, Generated, Successor, Terms};
pub use status::{State, Status};
