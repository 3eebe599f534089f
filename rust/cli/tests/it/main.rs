//! Tests of the `puzzlefs` binary, with a module for each group of commands.

mod build;
mod common;
mod encryption;
mod export;
mod ext;
mod extract;
mod habits;
mod holes;
mod listings;
mod look;
mod mount;
mod policies;
mod registry;
mod samples;
mod sandbox;
mod signing;
