//! The blobs that make up an image.

use std::collections::HashSet;

use puzzlefs_host::{DirStore, open_with_keys};
use puzzlefs_image::{Checks, Error, Image, Key, Role, Selector};
use puzzlefs_store::{Digest, EncryptedImage, Store};

use crate::vault::Vault;

/// The blobs of an image, each once. A delta names chunks by their places in these lists.
#[derive(Clone, Default)]
pub struct Contents {
    /// All that it needs besides chunks, by digest: manifest, config, metadata and extensions.
    pub metadata: Vec<Digest>,
    /// The chunks that its files use, in the order in which they were cut.
    pub chunks: Vec<Digest>,
    /// The chunks that only hidden layers use. A store need not have them.
    pub hidden: Vec<Digest>,
}

impl Contents {
    /// Reads the metadata of the image with this manifest. That needs no key.
    pub fn read(store: &impl puzzlefs_image::Store, manifest: &Digest) -> Result<Self, Error> {
        match open(store, manifest, &[]) {
            Err(Error::NoKey(id)) => Ok(Self::listed(&EncryptedImage::read(store, *manifest, id)?)),
            opened => Self::of(store, &opened?),
        }
    }

    /// Those who have the key go by the manifest too, so that all give a chunk the same number.
    fn listed(image: &EncryptedImage) -> Self {
        let (mut contents, mut seen) = (Self::default(), HashSet::new());
        for blob in image.blobs().filter(|blob| seen.insert(blob.digest)) {
            match blob.role {
                Role::Chunk => contents.chunks.push(Digest(blob.digest.0)),
                _ => contents.metadata.push(Digest(blob.digest.0)),
            }
        }
        contents.metadata.sort_unstable();
        contents
    }

    fn of(store: &impl puzzlefs_image::Store, image: &Image) -> Result<Self, Error> {
        if let Some(&id) = image.key_id() {
            let manifest = Digest(image.manifest_digest().0);
            return Ok(Self::listed(&EncryptedImage::read(store, manifest, id)?));
        }
        let blobs = image.blobs()?;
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

    /// The chunk with this number. The hidden ones come after the others.
    pub fn chunk(&self, number: usize) -> Option<&Digest> {
        let hidden = || self.hidden.get(number - self.chunks.len());
        self.chunks.get(number).or_else(hidden)
    }
}

fn open(
    store: &impl puzzlefs_image::Store,
    manifest: &Digest,
    keys: &[Key],
) -> Result<Image, Error> {
    let selector = Selector::Manifest(manifest.0.into());
    Ok(open_with_keys(store, selector, Checks::Sha256, keys)?.0)
}

/// One of the two images that a delta is made from.
pub struct Version {
    /// Its blobs.
    pub contents: Contents,
    pub(crate) manifest: Digest,
    pub(crate) image: Image,
    pub(crate) vault: Vault,
    stores: Vec<Store>,
}

impl Version {
    /// Opens the image with this manifest. If it is encrypted, its key must be among `keys`.
    pub fn open(store: &Store, manifest: &Digest, keys: &[Key]) -> Result<Self, crate::Error> {
        let blobs = DirStore::open(store.dir())?;
        let image = open(&blobs, manifest, keys)?;
        Ok(Self {
            contents: Contents::of(&blobs, &image)?,
            vault: Vault::new(image.key_id(), keys)?,
            manifest: *manifest,
            image,
            stores: vec![store.clone()],
        })
    }

    /// The digest of its manifest.
    pub fn manifest(&self) -> &Digest {
        &self.manifest
    }

    /// Its tree.
    pub fn image(&self) -> &Image {
        &self.image
    }

    /// Also looks for its blobs in `store`.
    pub fn add_store(&mut self, store: &Store) {
        self.stores.push(store.clone());
    }

    /// Whether one of its stores has a file of that name.
    pub fn has(&self, blob: &Digest) -> bool {
        self.stores
            .iter()
            .any(|store| store.blob_path(blob).exists())
    }

    pub(crate) fn read(&self, blob: &Digest) -> puzzlefs_store::Result<Vec<u8>> {
        let first = self.stores[0].read(blob);
        self.stores[1..]
            .iter()
            .fold(first, |read, store| read.or_else(|_| store.read(blob)))
    }
}
