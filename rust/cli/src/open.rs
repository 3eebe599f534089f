//! The options with which an image is opened to read it.

use std::ffi::OsString;

use anyhow::Result;
use puzzlefs_host::DirStore;
use puzzlefs_image::{Checks, Digest, Image, Key};
use puzzlefs_mount::{DefaultKeys, Options};
pub use puzzlefs_rootfs::open::{Contents, blob_error, lacks_key, load, metadata};
use puzzlefs_store::{EncryptedImage, ImageRef, Store};

/// The options of every command that reads file data.
#[derive(clap::Args)]
pub struct Trust {
    /// Demand fs-verity on every blob, in a chain from the digest that `build` printed
    #[arg(short, long, value_name = "HEX")]
    digest: Option<Digest>,
    /// Run the image's decoders if this key signed them; may repeat
    #[arg(long, value_name = "HEX")]
    ext_key: Vec<String>,
    /// Options as for `mount`, such as image_key=HEX, key_file=FILE or ext_fuel=1G
    #[arg(short, long, value_name = "OPTIONS")]
    options: Vec<OsString>,
}

impl Trust {
    fn parsed(&self) -> Result<Options> {
        let mut options = Options::default();
        for list in &self.options {
            options.set_list(list.as_encoded_bytes())?;
        }
        Ok(options)
    }

    pub fn keys(&self) -> Result<Vec<Key>> {
        Ok(self
            .parsed()?
            .load_keys(&DefaultKeys)?
            .into_iter()
            .collect())
    }

    pub fn demands_verity(&self) -> Result<bool> {
        Ok(self.digest.is_some() || matches!(self.parsed()?.checks(), Checks::Verity(_)))
    }

    pub fn open(&self, image: &ImageRef) -> Result<Contents> {
        let trust = puzzlefs_rootfs::open::Trust {
            digest: self.digest,
            ext_keys: self.ext_key.clone(),
            options: self.options.clone(),
        };
        trust.open(image)
    }
}

/// The options of the other commands that can use the key of an encrypted image.
#[derive(clap::Args)]
pub struct Keys {
    /// The key of an encrypted image, as key_file=FILE or key=NAME
    #[arg(short, long, value_name = "OPTIONS")]
    options: Vec<OsString>,
}

impl Keys {
    pub fn load(&self) -> Result<Vec<Key>> {
        puzzlefs_rootfs::keys::load(&self.options)
    }

    pub fn metadata(&self, image: &ImageRef) -> Result<(DirStore, Image)> {
        puzzlefs_rootfs::open::metadata_with_keys(image, &self.load()?)
    }
}

/// What is known of an image that did not open because it [lacks a key](lacks_key).
pub fn without_key(image: &ImageRef, error: anyhow::Error) -> Result<(DirStore, EncryptedImage)> {
    if !lacks_key(&error) {
        return Err(error);
    }
    let encrypted = EncryptedImage::tagged(&Store::open(&image.dir)?, &image.tag)?;
    Ok((DirStore::open(&image.dir)?, encrypted.ok_or(error)?))
}
