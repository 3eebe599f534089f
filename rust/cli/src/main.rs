//! The `puzzlefs` tool.
//!
//! [`commands`] holds the command line, one module for each group of commands. A command parses its
//! arguments, calls a library crate and prints through [`output`] and [`progress`]. It reports a
//! failure by returning it: `main` prints `Error: ...` and ends with status 1.

#![deny(
    clippy::print_stdout,
    reason = "use `output`, which survives a closed pipe"
)]

mod calendar;
mod commands;
mod open;
mod output;
mod progress;
mod record;

use std::process::ExitCode;

use clap::Parser;

use commands::{Cli, Helper};

/// What a shell reports for a program that wrote to a closed pipe.
const CLOSED_PIPE_STATUS: u8 = 141;

fn main() -> ExitCode {
    let (outcome, failure) = if Helper::is_called() {
        (Helper::parse().run(), Helper::FAILURE.into())
    } else {
        (Cli::parse().run(), ExitCode::FAILURE)
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if output::pipe_closed() => ExitCode::from(CLOSED_PIPE_STATUS),
        Err(error) => {
            output::error(&error);
            failure
        }
    }
}
