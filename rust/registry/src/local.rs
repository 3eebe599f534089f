//! The store on this machine.

use std::path::Path;

use puzzlefs_host::DirStore;

use crate::Error;

/// Opens a layout directory for reading images.
pub fn open_store(dir: &Path) -> Result<DirStore, Error> {
    DirStore::open(dir)
        .map_err(|error| Error::Usage(format!("cannot open {}: {error}", dir.display())))
}

/// Fails before any work is done if a new image cannot get this tag.
pub fn check_tag(dir: &Path, tag: &str) -> Result<(), Error> {
    let (dir, tag) = (dir.into(), tag.into());
    Ok(puzzlefs_store::ImageRef { dir, tag }.check_new_tag()?)
}
