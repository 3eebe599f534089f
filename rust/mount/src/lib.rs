//! What a mount does, for both the kernel driver and FUSE, so that the two cannot differ.

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

pub mod limits;
mod options;

pub use options::{OptionError, Options, Selector, Target, Value};

const NO_EXTENSIONS: &str = "extensions are needed, but this build of PuzzleFS has none";
