//! Tests of the `puzzlefs` binary, with a module for each group of commands.

mod build;
mod common;
mod ext;
mod habits;
mod look;
mod mount;
mod registry;
