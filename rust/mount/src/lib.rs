//! What a mount does, for both the kernel driver and FUSE, so that the two cannot differ.
//!
//! 1. Fill in [`Options`], and open the directory that [`Options::target`] names.
//! 2. [`Mount::open`] checks the signatures that are demanded, opens the image, and checks and
//!    starts its extensions.
//! 3. Call [`Mount::run_timers`] once, and then whenever the [`Host`]'s timer fires.
//! 4. Serve [`Mount::image`]. Ask [`Mount::authorize`] at each open, and at whatever else it
//!    [asks about](Mount::asks_about). Give the mount to `Chunk::read` as its decoder.
//! 5. Call [`Mount::unmount`], stop the timer, and drop the mount.
//!
//! With the feature `std`, `Mount::open_dir` and `Mount::serve_timers` do this in user space.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

#[cfg(feature = "std")]
extern crate std;

mod error;
mod exempt;
#[cfg_attr(feature = "extensions", path = "extensions/mod.rs")]
#[cfg_attr(not(feature = "extensions"), path = "extensions/absent.rs")]
mod extensions;
mod keys;
pub mod limits;
mod mount;
mod options;
mod trust;
#[cfg(feature = "std")]
mod user;

pub use error::MountError;
pub use extensions::ModuleCache;
#[cfg(feature = "extensions")]
pub use extensions::TrialDecoder;
pub use keys::{DefaultKeys, Keys, NoCipher, NoKeys};
pub use mount::{Mount, Purpose, ReadFile, Sources};
pub use options::{OptionError, Options, Target, Value};
pub use puzzlefs_ext::limits::WAITERS;
pub use puzzlefs_ext::{Access, Caller, Host, Namespace, Operation, Request, State, Status};
pub use puzzlefs_image::Selector;
#[cfg(feature = "std")]
pub use user::{StdHost, TimerThread};

const NO_EXTENSIONS: &str = "extensions are needed, but this build of PuzzleFS has none";
