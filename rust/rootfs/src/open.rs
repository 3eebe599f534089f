//! Opening an image to read it.

use std::ffi::OsString;
use std::ops::Deref;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};
use puzzlefs_fuse::Volume;
use puzzlefs_host::{DirStore, Hasher, open_with_keys};
use puzzlefs_image::{BlobRef, Check, Checks, Digest, Error, Image, Key, Selector};
use puzzlefs_mount::{MountError, Options, Purpose};
use puzzlefs_store::ImageRef;

use crate::log::log;

/// Opens a layout directory.
pub fn store(dir: &Path) -> Result<DirStore> {
    DirStore::open(dir).with_context(|| dir.display().to_string())
}

/// Opens an image's tree. That starts no extension, so it needs no `ext_key`.
pub fn metadata(image: &ImageRef) -> Result<(DirStore, Image)> {
    metadata_with_keys(image, &[])
}

/// Like [`metadata`], for an image that one of `keys` may have encrypted.
pub fn metadata_with_keys(image: &ImageRef, keys: &[Key]) -> Result<(DirStore, Image)> {
    let store = store(&image.dir)?;
    let selector = Selector::Tag(image.tag.as_bytes());
    let opened = open_with_keys(&store, selector, Checks::Sha256, keys);
    Ok((
        store,
        opened.with_context(|| format!("cannot open {image}"))?.0,
    ))
}

/// Reads a blob, and checks it against its name.
pub fn load(store: &DirStore, blob: &BlobRef) -> Result<impl Deref<Target = [u8]> + use<>, Error> {
    blob.load(store, &mut Hasher, &Check::Sha256)
}

/// What a reader of file data demands and trusts.
#[derive(Clone, Debug, Default)]
pub struct Trust {
    /// Demand fs-verity on every blob, in a chain from this digest.
    pub digest: Option<Digest>,
    /// The keys, in hex, whose decoders may run.
    pub ext_keys: Vec<String>,
    /// Lists of mount options.
    pub options: Vec<OsString>,
}

/// An image whose files can be read, as they are stored.
pub struct Contents {
    volume: Volume,
    store: DirStore,
}

impl Trust {
    /// Opens an image, and starts its decoders.
    pub fn open(&self, image: &ImageRef) -> Result<Contents> {
        let mut options = Options::default();
        options.set(b"oci_root_dir", Some(image.dir.as_os_str().as_bytes()))?;
        options.set(b"tag", Some(image.tag.as_bytes()))?;
        if let Some(digest) = self.digest {
            options.set(b"digest", Some(&digest.to_hex()))?;
        }
        for key in &self.ext_keys {
            options.set(b"ext_key", Some(key.as_bytes()))?;
        }
        for list in &self.options {
            options.set_list(list.as_bytes())?;
        }
        let store = store(&image.dir)?;
        let volume = Volume::open(&options, Purpose::Read, store.clone(), log)
            .with_context(|| format!("cannot open {image}"))?;
        Ok(Contents { volume, store })
    }
}

impl Contents {
    /// Where its blobs are.
    pub fn store(&self) -> &DirStore {
        &self.store
    }
}

impl Deref for Contents {
    type Target = Volume;

    fn deref(&self) -> &Volume {
        &self.volume
    }
}

/// The bad blob for which [`Trust::open`] failed, if that was the cause.
pub fn blob_error(error: &anyhow::Error) -> Option<&Error> {
    match error.downcast_ref()? {
        MountError::Image(cause @ Error::Blob { .. }) => Some(cause),
        _ => None,
    }
}

/// Whether [`Trust::open`] or [`metadata`] failed because the image is encrypted and no key was given.
pub fn lacks_key(error: &anyhow::Error) -> bool {
    matches!(
        error.downcast_ref(),
        Some(MountError::Image(Error::NoKey(_)))
    ) || matches!(error.downcast_ref(), Some(Error::NoKey(_)))
}

/// The errno that a mount would give, if [`Trust::open`] failed because of the image.
pub fn errno_of_open(error: &anyhow::Error) -> Option<i32> {
    error.downcast_ref().map(MountError::errno)
}
