//! Mounts as a host sees them, on an image in memory and a clock that the tests turn.

mod bench;
mod bounds;
mod checks;
mod decode;
mod delegation;
mod generate;
mod host;
mod operations;
mod options;
mod policy;
mod reload;
mod state;
mod verdicts;
mod verify;
mod waits;
