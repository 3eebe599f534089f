//! `puzzlefs publish`: one image that every engine can run, and that our snapshotter starts lazily.
//!
//! The source's images are copied into a temporary store, and each is converted there. `record`
//! may run one in a `sandbox` to learn what it reads first. `puzzlefs-registry` sends both forms.

#![forbid(unsafe_code)]

mod record;
mod remote;
mod sandbox;
mod start_files;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use puzzlefs_builder::export::Export;
use puzzlefs_builder::{Compression, Observer, Options, Source, Stage, build};
use puzzlefs_host::{DirStore, Reader};
use puzzlefs_image::{Checks, Selector};
use puzzlefs_registry::{Edition, Progress, Publisher};
use puzzlefs_store::{
    Descriptor, Digest, ImageRef, Manifest, Platform, Signatures, Store, from_json,
};
use serde_json::Value;

pub use record::Recording;
pub use remote::RemoteSource;

/// That of `build -c` and the snapshotter, since chunks are shared only if they are stored alike.
const ZSTD_LEVEL: i32 = 3;
const CONVERTED: &str = "converted";

/// What to publish of a source, and who hears of it.
pub struct Job<'a> {
    /// Only this platform's image. For a tree of files, what it runs on.
    pub platform: Option<Platform>,
    /// How to find out what a container reads as it starts.
    pub recording: Option<Recording>,
    /// Without a recording: the paths of the files that it opens, in that order.
    pub start_files: Vec<Vec<u8>>,
    /// Encrypts the chunks. The ordinary layers are then withheld.
    pub key: Option<&'a puzzlefs_image::Key>,
    /// Gives the signatures, if any, for the PuzzleFS image with this manifest.
    pub sign: &'a dyn Fn(&Digest) -> Signatures,
    /// Follows the conversion, and gets warnings.
    pub observer: &'a dyn Observer,
    /// Follows the upload.
    pub progress: Progress<'a>,
}

/// Converts every image of the source, and gives it to the publisher. The work is done in `TMPDIR`.
///
/// # Errors
/// If the source cannot be read or is malformed, the recording fails, or the registry does.
pub fn publish(source: Source<'_>, publisher: &mut Publisher, job: &Job<'_>) -> Result<()> {
    job.recording.iter().try_for_each(Recording::check)?;
    let work = tempfile::tempdir().context("cannot create a directory in TMPDIR")?;
    let dir = &work.path().canonicalize()?.join("store");
    let store = Store::create(dir)?;
    let options = Options {
        platform: job.platform.clone(),
        observer: job.observer,
        ..Options::default()
    };
    let entries = match source.is_container() {
        true => source.copy_containers(&store, &options)?,
        false => vec![make_container(source, dir, &options)?],
    };
    let platform_of = |entry: &Descriptor| entry.platform.clone().unwrap_or_else(Platform::host);
    let runs_here = |entry: &Descriptor| Platform::host().accepts(&platform_of(entry));
    ensure!(
        job.recording.is_none() || entries.iter().any(runs_here),
        "only an image for {} can be recorded on this machine",
        Platform::host()
    );

    for (number, entry) in entries.iter().enumerate() {
        let platform = platform_of(entry);
        let options = Options {
            compression: Compression::Zstd(ZSTD_LEVEL),
            key: job.key,
            platform: Some(platform.clone()),
            ..options.clone()
        };
        // This checks each layer against its diff ID.
        let image = ImageRef {
            dir: dir.clone(),
            tag: CONVERTED.into(),
        };
        let built = build(
            Source::Oci(dir.clone(), Some(number.to_string())),
            &image,
            &options,
        );
        let built = built.with_context(|| format!("cannot convert the image for {platform}"))?;
        // Before the recording, whose mount a host may demand it of.
        store.sign(CONVERTED, false, job.sign)?;
        let ordinary: Manifest = from_json(&store.read(&entry.digest)?)?;
        let config: Value = from_json(&store.read(&ordinary.config.digest)?)?;
        let diff_ids: Vec<Digest> = serde_json::from_value(config["rootfs"]["diff_ids"].clone())
            .context("the image's config lists no layers")?;
        let start = match job.recording.as_ref().filter(|_| runs_here(entry)) {
            Some(recording) => recording.make(dir, built.manifest, &config)?,
            None if job.start_files.is_empty() => Vec::new(),
            None => start_files::chunks(dir, CONVERTED, &job.start_files)?,
        };
        let image = store.resolve(CONVERTED)?;
        let edition = Edition {
            store: &store,
            platform,
            ordinary,
            diff_ids,
            image,
            start,
        };
        publisher.add(edition, job.progress)?;
    }
    Ok(())
}

/// Makes an ordinary image of one layer from a tree of files, with the tag `0`.
fn make_container(source: Source<'_>, dir: &Path, options: &Options<'_>) -> Result<Descriptor> {
    let [files, ordinary] = ["files", "0"].map(|tag| ImageRef {
        dir: dir.into(),
        tag: tag.into(),
    });
    build(source, &files, options)?;
    let reader = Reader::open_image(
        DirStore::open(dir)?,
        Selector::Tag(files.tag.as_bytes()),
        Checks::Sha256,
    )?;
    options
        .observer
        .start(Stage::Reading, Some(reader.image().totals().bytes));
    let export = Export {
        image: reader.image(),
        load: &|chunk| reader.chunk(chunk),
        observer: options.observer,
    };
    let platform = options.platform.clone().unwrap_or_else(Platform::host);
    export.to_layout(&ordinary, &platform)?;
    Ok(Descriptor {
        platform: Some(platform),
        ..Store::open(dir)?.resolve(&ordinary.tag)?
    })
}
