//! A start list from the files that a container is known to open.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Result, ensure};
use puzzlefs_host::{DirStore, Hasher};
use puzzlefs_image::{Checks, Image, Selector};
use puzzlefs_store::Digest;

/// The chunks of these files in the image `tag`, in that order. Absent files are passed over,
/// since a record outlives the version and the platform that it was made on.
pub fn chunks(dir: &Path, tag: &str, files: &[Vec<u8>]) -> Result<Vec<Digest>> {
    let selector = Selector::Tag(tag.as_bytes());
    let image = Image::open(&DirStore::open(dir)?, &mut Hasher, selector, Checks::Sha256)?;
    let found: Vec<_> = files
        .iter()
        .filter_map(|it| image.resolve(it).ok())
        .collect();
    ensure!(
        !found.is_empty(),
        "the image has none of the record's files"
    );
    let extents = found.iter().flat_map(|file| file.pieces());
    let stored = extents.filter(|extent| !extent.is_hole());
    let (chunks, mut seen) = (stored.map(|it| Digest(it.chunk.digest.0)), HashSet::new());
    Ok(chunks.filter(|chunk| seen.insert(*chunk)).collect())
}
