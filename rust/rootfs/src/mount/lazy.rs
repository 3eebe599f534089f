//! `--lazy`: a mount whose chunks come from a registry when they are first read.

use std::ffi::OsStr;

use anyhow::{Context, Result, ensure};
use puzzlefs_fuse::Volume;
use puzzlefs_image::Checks;
use puzzlefs_mount::Purpose;
use puzzlefs_registry::{Cosign, LazyStore, Reference};
use puzzlefs_store::ImageRef;

use super::options;
use super::plan::Plan;
use crate::log::log;

/// Where an image is fetched from, and to.
pub struct Lazy {
    source: Reference,
    image: ImageRef,
    options: puzzlefs_registry::Options,
    cosign: Cosign,
}

impl Lazy {
    /// `source` is `HOST/NAME:TAG`, and `image` is `DIR:TAG`.
    pub fn new(source: &str, image: &OsStr, options: puzzlefs_registry::Options) -> Result<Self> {
        let image: ImageRef = image
            .to_str()
            .context("the image's name must be UTF-8")?
            .parse()?;
        Ok(Self {
            source: options.resolve(source)?,
            image: ImageRef {
                dir: std::path::absolute(&image.dir)?,
                tag: image.tag,
            },
            options,
            cosign: Cosign::default(),
        })
    }

    /// Fetches nothing of an image that these keys did not sign.
    #[must_use]
    pub fn signed_by(self, cosign: Cosign) -> Self {
        Self { cosign, ..self }
    }

    /// Fetches the metadata. This is what [`Plan::opener`] is to call.
    pub fn open(&self, plan: &Plan) -> Result<Volume> {
        ensure!(
            !matches!(plan.parsed.checks(), Checks::Verity(_)),
            "fetched blobs have no fs-verity; pin the image with HOST/NAME@sha256:HEX instead"
        );
        let report = |error: &puzzlefs_registry::Error| log(format_args!("{error}"));
        let ImageRef { dir, tag } = &self.image;
        let admitted = self.cosign.admit(&self.source, &self.options);
        let admitted = admitted.with_context(|| format!("cannot trust {}", self.source))?;
        let options = puzzlefs_registry::Options {
            keys: crate::keys::on_demand(&plan.options.image),
            ..self.options.clone()
        };
        let store = LazyStore::open(&admitted.reference, dir, tag, &options, report)
            .with_context(|| format!("cannot fetch {}", self.source))?;

        let selection = [("oci_root_dir", dir.into()), ("tag", tag.into())]
            .map(|(key, value)| (key.to_owned(), Some(value)));
        let others = plan.options.image.iter().filter(|(key, _)| key != "tag");
        let options = options::for_shared_code(&plan.source, others.chain(&selection))?;
        let volume = Volume::open(&options, Purpose::Mount, store.clone(), log)?;
        Ok(volume.with_remote(move |blob| store.is_at_hand(blob)))
    }
}
