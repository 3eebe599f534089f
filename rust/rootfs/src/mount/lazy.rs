//! `--lazy`: a mount whose chunks come from a registry when they are first read.

use std::ffi::OsStr;

use anyhow::{Context, Result, ensure};
use puzzlefs_fuse::Volume;
use puzzlefs_image::Checks;
use puzzlefs_mount::Purpose;
use puzzlefs_registry::{LazyStore, Reference};
use puzzlefs_store::ImageRef;

use super::options;
use super::plan::Plan;
use crate::log::log;

/// Where an image is fetched from, and to.
pub struct Lazy {
    source: Reference,
    image: ImageRef,
    options: puzzlefs_registry::Options,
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
        })
    }

    /// Fetches the metadata. This is what [`Plan::opener`] is to call.
    pub fn open(&self, plan: &Plan) -> Result<Volume> {
        ensure!(
            !matches!(plan.parsed.checks(), Checks::Verity(_)),
            "fetched blobs have no fs-verity; pin the image with HOST/NAME@sha256:HEX instead"
        );
        let report = |error: &puzzlefs_registry::Error| log(format_args!("{error}"));
        let ImageRef { dir, tag } = &self.image;
        let options = puzzlefs_registry::Options {
            keys: crate::keys::on_demand(&plan.options.image),
            ..self.options.clone()
        };
        let store = LazyStore::open(&self.source, dir, tag, &options, report)
            .with_context(|| format!("cannot fetch {}", self.source))?;

        // The tag is written only once the last chunk is there.
        let manifest = store.selector().resolve(&store)?.to_string();
        let selection = [
            ("oci_root_dir", dir.into()),
            ("image_manifest", manifest.into()),
        ]
        .map(|(key, value)| (key.to_owned(), Some(value)));
        let others = plan.options.image.iter().filter(|(key, _)| key != "tag");
        let options = options::for_shared_code(&plan.source, others.chain(&selection))?;
        let volume = Volume::open(&options, Purpose::Mount, store.clone(), log)?;
        Ok(volume.with_remote(move |blob| store.is_at_hand(blob)))
    }
}
