//! The way back: from an image to a tar archive, or to an ordinary container image.
//!
//! The same image gives the same archive, and a build from either result gives the same image.

mod archive;
mod content;
mod file;
mod ordinary;

pub use crate::tar::{Member, MemberKind, TarWriter};
pub use archive::{Export, Holes};
pub use content::LoadChunk;
pub use file::write_file;
