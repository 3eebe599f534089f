//! What the tests of every crate share, on the host and in the VM.
//!
//! The oracle is one [`listing`]: text that says all that an image keeps of a tree. It must be
//! equal for a source, its extracted copy and its mounts. The trees come from [`fixtures`], which
//! upstream's tools wrote, and from [`random_tree`].

mod fixtures;
mod listing;
mod random;

pub use fixtures::{Fixture, Unpacked, fixture, fixtures};
pub use listing::{Detail, assert_same, listing};
pub use random::random_tree;
