//! Container images: finding the config and the layers, and merging the layers into a tree.

mod advice;
mod archive;
mod docker;
mod layout;
mod merge;
mod oci;

pub use advice::{Packing, advice, has_entries};
pub use docker::from_docker_archive;
pub use layout::{ArchivedLayout, Layout};
pub use merge::{Container, LayerSource, check_digest};
pub use oci::{ImageSource, from_oci};
