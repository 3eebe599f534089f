//! `enable-fs-verity`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};

use anyhow::{Context, Result, anyhow, ensure};
use puzzlefs_host::{DirStore, parallel, verity};
use puzzlefs_image::{BlobRef, Digest, Image, Role};
use puzzlefs_store::{ImageRef, Store};
use rustix::io::Errno;

use crate::{open, progress};

/// Turn fs-verity on for an image's blobs, so that `mount --digest` works
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  puzzlefs enable-fs-verity ./images:v1 HEX
  puzzlefs mount --digest HEX ./images:v1 /mnt")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// The digest that `build` printed
    #[arg(value_name = "HEX")]
    digest: Digest,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (blobs, manifest, digests) = match open::metadata(&self.image) {
            Ok((blobs, image)) => {
                let digests = needs(&Store::open(&self.image.dir)?, &image)?;
                (blobs, *image.manifest_digest(), digests)
            }
            Err(error) => {
                let (blobs, image) = open::without_key(&self.image, error)?;
                let digests = image.blobs().map(|blob| blob.digest).collect();
                (blobs, image.digest.0.into(), digests)
            }
        };
        let actual = manifest_digest(&blobs, manifest)?;
        ensure!(
            self.digest != manifest,
            "that is the manifest's SHA-256; give the fs-verity digest, which `build` prints"
        );
        ensure!(
            actual == self.digest,
            "{} has the fs-verity digest {actual}, not {}",
            self.image,
            self.digest
        );

        let store = Store::open(&self.image.dir)?;
        let digests = Vec::from_iter(digests);

        // One blob alone tells whether the file system can do it at all.
        enable(&store, &manifest)?;
        let bar = progress::items("Enabling", digests.len() as u64);
        parallel::map(parallel::cpus(), &digests, |digest| {
            bar.inc(1);
            enable(&store, digest)
        })
        .map(drop)
    }
}

fn needs(store: &Store, image: &Image) -> Result<BTreeSet<Digest>> {
    let mut digests: BTreeSet<_> = image.blobs()?.iter().map(|blob| blob.digest).collect();
    // Upstream's tools also expect it of the blobs that only lower layers use.
    let recorded = image.verity_table().map(|(blob, _)| blob);
    digests.extend(recorded.filter(|blob| store.blob_path(&stored(blob)).exists()));
    Ok(digests)
}

/// The fs-verity digest of the manifest, which is the root of the chain of trust.
pub fn manifest_digest(store: &DirStore, digest: Digest) -> Result<Digest> {
    let manifest = BlobRef {
        digest,
        role: Role::Manifest,
    };
    Ok(verity::digest(&open::load(store, &manifest)?))
}

fn stored(digest: &Digest) -> puzzlefs_store::Digest {
    puzzlefs_store::Digest(digest.0)
}

/// The content is checked afterwards, when it can no longer change. The check is against the
/// blob's name, since upstream records wrong fs-verity digests for some intact blobs.
fn enable(store: &Store, digest: &Digest) -> Result<()> {
    let path = store.blob_path(&stored(digest));
    let file = store.open_blob(&stored(digest))?;
    verity::enable(&file)
        .map_err(explain)
        .with_context(|| format!("cannot enable fs-verity on {}", path.display()))?;
    ensure!(
        hash(file)? == *digest,
        "{} is damaged; `puzzlefs verify` names the files that it hurts",
        path.display()
    );
    Ok(())
}

fn hash(file: File) -> io::Result<Digest> {
    let mut bytes = Vec::new();
    file.take(Role::Metadata.max_len() as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(puzzlefs_host::sha256(&bytes))
}

fn explain(error: io::Error) -> anyhow::Error {
    match Errno::from_io_error(&error) {
        Some(Errno::OPNOTSUPP | Errno::NOTTY) => anyhow!(
            "{error}; it takes a kernel with CONFIG_FS_VERITY, and btrfs, \
             or ext4 or f2fs with the verity feature (`tune2fs -O verity DEVICE`)"
        ),
        _ => error.into(),
    }
}
