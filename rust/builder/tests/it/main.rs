//! Tests of the builder. "Row N" is a row of the table of inputs in `docs/importing.md`.

mod archive;
mod chunks;
mod containers;
mod directory;
mod layers;
#[cfg(feature = "webc")]
mod packages;
mod support;
mod tar;
mod xattrs;
