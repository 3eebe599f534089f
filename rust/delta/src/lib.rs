//! The difference between two images, for transport. `docs/updates.md` specifies the format.
//!
//! A delta is an [`Index`] and a run of *patches*. Each patch rebuilds a few blobs of the new image
//! from some of the old one, its *base*. The blobs come out as they were, and are checked against
//! their digests, so nothing in a delta is trusted.
//!
//! From the bottom up: `patch` turns bytes into other bytes, `blob` takes a chunk's compression off
//! and puts it back, and [`Plan`] finds the old chunks that resemble each new one. [`make()`] writes
//! a delta and a [`Base`] applies one. [`mod@file`] wraps one for machines with no registry, and
//! [`estimate()`] tells what one costs. Between encrypted images, `vault` encrypts all of it.

#![forbid(unsafe_code)]

mod apply;
mod blob;
mod contents;
mod error;
mod estimate;
pub mod file;
mod index;
mod limits;
mod make;
mod patch;
mod plan;
mod vault;
mod wire;

pub use apply::Base;
pub use contents::{Contents, Version};
pub use error::Error;
pub use estimate::{Estimate, estimate};
pub use index::{ChunkPatch, Index, MetadataPatch, Target};
pub use make::{Coverage, Made, make};
pub use plan::Plan;
