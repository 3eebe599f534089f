//! Tests of the builder.

mod archive;
mod choice;
mod chunks;
mod containers;
mod directory;
mod export;
mod filter;
mod holes;
mod layers;
#[cfg(feature = "webc")]
mod packages;
mod parts;
mod support;
mod tar;
mod xattrs;
