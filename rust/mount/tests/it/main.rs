//! Mounts as a host sees them, on an image in memory and a clock that the tests turn.

mod bench;
mod checks;
mod decode;
mod generate;
mod host;
mod options;
mod policy;
mod state;
mod verify;
mod waits;
