//! The blobs that an entry of the index needs.

use std::collections::HashSet;

use puzzlefs_format::oci::ROOTFS_MEDIA_TYPE;
use puzzlefs_host::{DirStore, Hasher};
use puzzlefs_image::{Checks, Image, Selector};
use serde::Deserialize;

use crate::{Descriptor, Digest, EncryptedImage, Error, Result, Store, from_json, media_type};

type Cause = Box<dyn std::error::Error>;

/// The pointers of any kind of manifest or index. Their digests need not be SHA-256.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Document {
    manifests: Option<Vec<Pointer>>,
    config: Option<Pointer>,
    layers: Option<Vec<Pointer>>,
    /// Of artifact manifests.
    blobs: Option<Vec<Pointer>>,
    /// Of Docker's schema 1.
    fs_layers: Option<Vec<Pointer>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Pointer {
    #[serde(alias = "blobSum")]
    digest: String,
    #[serde(default)]
    media_type: String,
}

impl Store {
    /// Every blob that an entry of the index leads to, be it a PuzzleFS image of any generation,
    /// an ordinary image or an artifact. The store need not have them all.
    pub fn blobs_of(&self, entry: &Descriptor) -> Result<HashSet<Digest>> {
        self.reach(entry).map_err(|cause| Error::UnknownNeeds {
            dir: self.dir().to_owned(),
            name: entry
                .tag()
                .map_or_else(|| entry.digest.to_string(), str::to_owned),
            cause: cause.to_string(),
        })
    }

    fn reach(&self, entry: &Descriptor) -> Result<HashSet<Digest>, Cause> {
        let (mut found, mut followed) = (HashSet::new(), HashSet::new());
        let mut pending = vec![(entry.digest, entry.media_type.clone())];
        while let Some((digest, kind)) = pending.pop() {
            found.insert(digest);
            // A copy of a multi-platform image often has only one of its manifests.
            let is_left_out = digest != entry.digest && !self.blob_path(&digest).try_exists()?;
            if is_left_out || !followed.insert(digest) {
                continue;
            }
            if kind == ROOTFS_MEDIA_TYPE {
                found.extend(self.blobs_of_image(digest)?);
                continue;
            }
            let is_known = media_type::is_index(&kind) || media_type::is_manifest(&kind);
            let document: Document = match from_json(&self.read(&digest)?) {
                Ok(document) => document,
                Err(cause) if is_known => return Err(cause.into()),
                Err(_) => continue,
            };
            for child in document.manifests.into_iter().flatten() {
                pending.push((child.digest.parse()?, child.media_type));
            }
            let lists = [document.layers, document.blobs, document.fs_layers];
            for leaf in lists.into_iter().flatten().flatten().chain(document.config) {
                found.extend(leaf.digest.parse::<Digest>());
                if leaf.media_type == ROOTFS_MEDIA_TYPE {
                    found.extend(self.blobs_of_image(digest)?);
                }
            }
        }
        Ok(found)
    }

    /// The blobs of a mounted image. If its metadata has gone, they are those that its manifest lists.
    pub(crate) fn blobs_of_mount(&self, manifest: Digest) -> Result<Vec<Digest>> {
        let listed = || {
            let document: Document = from_json(&self.read(&manifest).ok()?).ok()?;
            let pointers = document.layers?.into_iter().chain(document.config);
            let digests = pointers.filter_map(|it| it.digest.parse().ok());
            Some(digests.chain([manifest]).collect())
        };
        self.blobs_of_image(manifest).or_else(|cause| {
            listed().ok_or_else(|| Error::UnknownNeeds {
                dir: self.dir().to_owned(),
                name: manifest.to_string(),
                cause: format!("it is mounted, and {cause}"),
            })
        })
    }

    /// Upstream's manifests leave out the blobs of lower layers, and it opens every blob of the
    /// verity table to enable fs-verity.
    fn blobs_of_image(&self, manifest: Digest) -> Result<Vec<Digest>, Cause> {
        let store = DirStore::open(self.dir())?;
        let selector = Selector::Manifest(manifest.0.into());
        let image = match Image::open(&store, &mut Hasher, selector, Checks::Sha256) {
            Err(puzzlefs_image::Error::NoKey(key_id)) => {
                let image = EncryptedImage::read(&store, manifest, key_id)?;
                return Ok(image.blobs().map(|blob| Digest(blob.digest.0)).collect());
            }
            opened => opened?,
        };
        let needed = image.blobs().map_err(puzzlefs_image::Error::from)?;
        let listed = image.verity_table().map(|(blob, _)| blob);
        let all = needed.iter().map(|blob| blob.digest).chain(listed);
        Ok(all.map(|blob| Digest(blob.0)).collect())
    }
}
