//! The images that `ext sign --image` binds a grant to.

use anyhow::{Result, bail, ensure};
use puzzlefs_ext::limits::BOUND_DIGESTS;
use puzzlefs_image::{BlobRef, Digest, Role};

use crate::open;

/// A mount with `digest=` knows an image by one digest, and any other mount by another.
pub fn digests(images: &[String]) -> Result<Vec<[u8; 32]>> {
    let mut digests = Vec::new();
    for name in images {
        match name.parse::<Digest>() {
            Ok(Digest(digest)) if digest == [0; 32] => bail!("no image has the digest {name}"),
            Ok(Digest(digest)) => digests.push(digest),
            Err(_) => {
                let (store, image) = open::metadata(&name.parse()?)?;
                let (digest, role) = (*image.manifest_digest(), Role::Manifest);
                let manifest = open::load(&store, &BlobRef { digest, role })?;
                digests.extend([digest.0, puzzlefs_host::verity::digest(&manifest).0]);
            }
        }
    }
    ensure!(
        digests.len() <= BOUND_DIGESTS,
        "a grant holds {BOUND_DIGESTS} digests, and each DIR:TAG has two"
    );
    Ok(digests)
}
