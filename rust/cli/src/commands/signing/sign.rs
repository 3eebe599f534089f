//! `sign`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ed25519_compact::KeyPair;
use puzzlefs_image::format::{BlobKind, oci};
use puzzlefs_store::{Digest, ImageRef, Signatures, Store};
use puzzlefs_trust::{ImageSignature, Name, Uses};

use crate::commands::ext::{delegation, keys};

/// Sign an image, so that a mount with image_key= takes it
///
/// The image's digests stay as they are, and so do the signatures of other keys.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs sign --key key.pem ./images:v1
  puzzlefs sign --key build.pem --delegation build.delegation --name app:v1 ./images:v1")]
pub struct Args {
    /// The private key, as a PEM file
    #[arg(long)]
    key: PathBuf,
    /// The image, as DIR:TAG
    image: ImageRef,
    /// The name that mounts are to expect [default: its tag]
    #[arg(long)]
    name: Option<String>,
    /// Sign for a root key, with this output of `puzzlefs delegate`
    #[arg(long, value_name = "FILE")]
    delegation: Option<PathBuf>,
    /// Remove the tag's other signatures
    #[arg(long)]
    replace: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let name = self.name.as_ref().unwrap_or(&self.image.tag);
        let signer = Signer::new(&self.key, self.delegation.as_deref(), name)?;
        let sign = || -> Result<()> {
            let (store, tag) = (Store::open(&self.image.dir)?, &self.image.tag);
            check_is_puzzlefs(&store.read(&store.resolve_image(tag)?.digest)?)?;
            Ok(store.sign(tag, self.replace, |manifest| signer.sign(manifest))?)
        };
        sign().with_context(|| format!("cannot sign {}", self.image))
    }
}

/// It goes no further than the manifest, so an encrypted image is signed without its key.
fn check_is_puzzlefs(manifest: &[u8]) -> Result<(), puzzlefs_image::Error> {
    if BlobKind::of(manifest) == BlobKind::Json && oci::Manifest::parse(manifest)?.is_none() {
        return Err(puzzlefs_image::Error::NotPuzzleFs);
    }
    Ok(())
}

/// A key that is ready to sign images under one name.
pub struct Signer<'a> {
    pair: KeyPair,
    delegation: Option<String>,
    name: Name<'a>,
}

impl<'a> Signer<'a> {
    pub fn new(key: &Path, delegation: Option<&Path>, name: &'a str) -> Result<Self> {
        let pair = keys::read_private(key)?;
        let delegation = delegation.map(|file| delegation::read(file, &pair.pk, Uses::Images));
        let bad_name = || format!("cannot sign as {name:?}; choose another with --name");
        Ok(Self {
            delegation: delegation.transpose()?,
            name: name.try_into().with_context(bad_name)?,
            pair,
        })
    }

    pub fn sign(&self, manifest: &Digest) -> Signatures {
        let signature = ImageSignature::sign(&self.pair, &manifest.0.into(), self.name);
        Signatures::one(match &self.delegation {
            Some(delegation) => format!("{signature}\n{delegation}"),
            None => signature.to_string(),
        })
    }
}
