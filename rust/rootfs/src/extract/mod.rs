//! Writing an image's files to a directory.
//!
//! Nothing outside the destination can be touched, because no path is ever handed to the kernel.
//! Each call gets an open directory and one name, and follows no symlink. A name that exists is
//! removed first, never opened, since it could be a hard link to a file elsewhere.

mod attributes;
mod cursor;
mod losses;
mod tree;

use std::fmt;
use std::path::Path;

use anyhow::Result;

use crate::open::Contents;

/// Hears how an extraction goes.
pub trait Observer {
    /// This path is made next.
    fn making(&self, _path: &[u8]) {}
    /// So many more bytes of file data are done.
    fn wrote(&self, _bytes: u64) {}
    /// A file was left out, or attributes could not be restored.
    fn warn(&self, message: fmt::Arguments<'_>);
}

/// Writes the image's files to `dir`, which is created if need be. Returns the number of names
/// that were left out, because their data is unreadable or something is in their way. The umask
/// must spare the owner's bits.
///
/// # Errors
/// If the destination as a whole fails, as a full disk does.
pub fn extract(contents: &Contents, dir: &Path, observer: &dyn Observer) -> Result<u64> {
    tree::Extraction::run(contents, dir, observer)
}
