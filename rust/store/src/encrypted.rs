//! What can be known of an encrypted image without its key.

use puzzlefs_format::oci::{
    ENCRYPTED_CHUNK_MEDIA_TYPE, EXTENSION_MEDIA_TYPE, RECIPIENT_ANNOTATION, WRAPPED_KEY_MEDIA_TYPE,
};
use puzzlefs_host::{DirStore, Hasher};
use puzzlefs_image::{BlobRef, Check, Checks, Error, Image, Role, Selector};

use crate::error::Context;
use crate::{Descriptor, Digest, Manifest, Store, from_json};

/// An encrypted image. Its manifest is in the clear, and lists every blob that it needs.
#[derive(Clone, Debug)]
pub struct EncryptedImage {
    /// The digest of its manifest.
    pub digest: Digest,
    /// Its manifest. The chunks are in the order in which they were cut.
    pub manifest: Manifest,
    /// The ID of its key.
    pub key_id: puzzlefs_image::Digest,
}

impl EncryptedImage {
    /// Reads the manifest of an image that is known to be encrypted with this key.
    pub fn read(
        store: &impl puzzlefs_image::Store,
        digest: Digest,
        key_id: puzzlefs_image::Digest,
    ) -> Result<Self, Error> {
        let json = blob(&digest, Role::Manifest).load(store, &mut Hasher, &Check::Sha256)?;
        let malformed = puzzlefs_format::Error::Malformed("the manifest does not list its blobs");
        Ok(Self {
            digest,
            manifest: from_json(&json).map_err(|_| malformed)?,
            key_id,
        })
    }

    /// The image with this manifest, if it is encrypted. Whatever else is wrong with it is left for
    /// whoever opens it to find.
    pub fn find(store: &impl puzzlefs_image::Store, digest: Digest) -> Option<Self> {
        let selector = Selector::Manifest(digest.0.into());
        match Image::open(store, &mut Hasher, selector, Checks::Sha256) {
            Err(Error::NoKey(key_id)) => Self::read(store, digest, key_id).ok(),
            _ => None,
        }
    }

    /// Like [`find`](Self::find), for the image that a mount of this tag shows.
    pub fn tagged(store: &Store, tag: &str) -> crate::Result<Option<Self>> {
        let blobs = DirStore::open(store.dir()).context("open", store.dir())?;
        Ok(Self::find(&blobs, store.resolve_image(tag)?.digest))
    }

    /// Its manifest, its config, and then its layers.
    pub fn blobs(&self) -> impl Iterator<Item = BlobRef> {
        let layers = self.manifest.layers.iter().map(|layer| {
            let role = match layer.media_type.as_str() {
                ENCRYPTED_CHUNK_MEDIA_TYPE => Role::Chunk,
                EXTENSION_MEDIA_TYPE => Role::Extension,
                _ => Role::Metadata,
            };
            blob(&layer.digest, role)
        });
        let config = blob(&self.manifest.config.digest, Role::Config);
        [blob(&self.digest, Role::Manifest), config]
            .into_iter()
            .chain(layers)
    }

    /// Each recipient's public key, and the layer that holds the image's key for that one.
    pub fn wrapped_keys(&self) -> impl Iterator<Item = (&str, &Descriptor)> {
        let layers = self.manifest.layers.iter();
        layers
            .filter(|layer| layer.media_type == WRAPPED_KEY_MEDIA_TYPE)
            .filter_map(|layer| {
                Some((layer.annotations.get(RECIPIENT_ANNOTATION)?.as_str(), layer))
            })
    }
}

fn blob(digest: &Digest, role: Role) -> BlobRef {
    let digest = digest.0.into();
    BlobRef { digest, role }
}
