//! Finds cosign's signatures of an image, wherever its versions put them.

use std::path::Path;

use puzzlefs_cosign::{Format, Keys, Refusal, SIGNATURE_ANNOTATION};
use puzzlefs_store::{Descriptor, Manifest, from_json, media_type};

use crate::limits::{MAX_SIGNATURE, MAX_SIGNATURES};
use crate::text::read_text;
use crate::{Digest, Error, Options, Reference, Repository};

/// The keys of which one must have signed an image with cosign. Without any, nothing is demanded.
#[derive(Clone, Debug, Default)]
pub struct Cosign(Keys);

/// An image that may be fetched.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Admitted {
    /// Its name. That of a signed one has its digest, so the tag is not asked for again.
    pub reference: Reference,
    /// The bytes of manifests and blobs that the check received.
    pub transferred: u64,
}

impl Cosign {
    /// Reads public keys from PEM files.
    pub fn read(files: &[impl AsRef<Path>]) -> Result<Self, Error> {
        let mut keys = Keys::default();
        for file in files.iter().map(AsRef::as_ref) {
            let added = keys.add(&read_text(file)?);
            added.map_err(|cause| Error::Usage(format!("{} {cause}", file.display())))?;
        }
        Ok(Self(keys))
    }

    /// Whether it has keys.
    pub fn is_demanded(&self) -> bool {
        !self.0.is_empty()
    }

    /// Checks the signature of the manifest or index that `reference` names. Only its registry is
    /// asked.
    pub fn admit(&self, reference: &Reference, options: &Options) -> Result<Admitted, Error> {
        if !self.is_demanded() {
            return Ok(Admitted {
                reference: reference.clone(),
                transferred: 0,
            });
        }
        let repository = &Repository::new(reference, options)?;
        let root = repository.document(reference.tag(), reference.digest().copied())?;
        let mut search = Search {
            keys: &self.0,
            repository,
            image: Digest::of(&root),
            nearest: Refusal::Unsigned,
            tries_left: MAX_SIGNATURES,
        };
        if !search.run()? {
            return Err(Error::NotSigned(search.image, search.nearest));
        }
        Ok(Admitted {
            reference: reference.with_digest(search.image),
            transferred: repository.transferred(),
        })
    }
}

struct Search<'a> {
    keys: &'a Keys,
    repository: &'a Repository,
    image: Digest,
    nearest: Refusal,
    tries_left: usize,
}

impl Search<'_> {
    fn run(&mut self) -> Result<bool, Error> {
        if self.try_manifest(&format!("sha256-{}.sig", self.image.hex()), None)? {
            return Ok(true);
        }
        let referrers = self.repository.referrers(&self.image)?;
        for referrer in referrers.iter().filter(may_be_cosigns).take(MAX_SIGNATURES) {
            if self.try_manifest("", Some(referrer.digest))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn try_manifest(&mut self, tag: &str, digest: Option<Digest>) -> Result<bool, Error> {
        let json = self.repository.document_if_any(tag, digest)?;
        let manifest = json.and_then(|json| from_json::<Manifest>(&json).ok());
        // cosign appends, and the newest signature is the likeliest.
        for layer in manifest.iter().flat_map(|it| it.layers.iter().rev()) {
            let format = Format::of(&layer.media_type).filter(|_| layer.size <= MAX_SIGNATURE);
            let (Some(format), 1..) = (format, self.tries_left) else {
                continue;
            };
            self.tries_left -= 1;
            let annotation = layer.annotations.get(SIGNATURE_ANNOTATION);
            let annotation = annotation.map(String::as_str);
            // One bad signature must not hide a good one.
            let verdict = match self.repository.read_blob(&layer.digest, layer.size) {
                Err(Error::Damaged(_) | Error::Refused { status: 404, .. }) => {
                    Err(Refusal::Malformed)
                }
                blob => format.admit(self.keys, &blob?, annotation, &self.image.hex()),
            };
            match verdict {
                Ok(()) => return Ok(true),
                Err(refusal) => self.nearest = self.nearest.max(refusal),
            }
        }
        Ok(false)
    }
}

/// Some registries and clients list the type of the config in place of that of the artifact.
fn may_be_cosigns(referrer: &&Descriptor) -> bool {
    referrer.artifact_type.as_deref().is_none_or(|kind| {
        ["", media_type::EMPTY].contains(&kind)
            || kind.starts_with("application/vnd.dev.sigstore.")
            || kind.starts_with("application/vnd.dev.cosign.")
    })
}
