//! The blobs that make up an image.

use std::collections::HashSet;
use std::path::Path;

use puzzlefs_host::DirStore;
use puzzlefs_image::{Checks, Image, Role, Selector, Store};

use crate::{Digest, Error};

/// The blobs of an image, each once.
pub struct Contents {
    /// All that it needs besides chunks: manifest, config, metadata and extensions.
    pub metadata: Vec<Digest>,
    /// The chunks that its files use, in the order in which they were cut.
    pub chunks: Vec<Digest>,
    /// The chunks that only hidden layers use. A store need not have them.
    pub hidden: Vec<Digest>,
}

impl Contents {
    pub fn read(store: &impl Store, selector: Selector) -> Result<Self, Error> {
        let image = Image::open(store, &mut puzzlefs_host::Hasher, selector, Checks::Sha256)?;
        let blobs = image.blobs().map_err(puzzlefs_image::Error::from)?;
        let metadata = blobs.iter().filter(|blob| blob.role != Role::Chunk);
        let pieces = image.inodes().flat_map(|inode| inode.pieces());

        let mut seen = HashSet::new();
        let mut unseen =
            |digest: puzzlefs_image::Digest| seen.insert(digest).then_some(Digest(digest.0));
        Ok(Self {
            metadata: metadata.filter_map(|blob| unseen(blob.digest)).collect(),
            chunks: pieces
                .filter_map(|piece| unseen(piece.chunk.digest))
                .collect(),
            hidden: image
                .verity_table()
                .filter_map(|(blob, _)| unseen(blob))
                .collect(),
        })
    }
}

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
