//! A client for OCI registries, and the form that images have in them.

#![forbid(unsafe_code)]
#![allow(dead_code, unused_imports, reason = "push and pull are to come")]

mod client;
mod error;
mod limits;
mod options;
mod pack;
mod reference;

pub use client::{Fetched, Proxies, Repository};
pub use error::Error;
pub use options::Options;
use puzzlefs_store::Digest;
pub use reference::Reference;
