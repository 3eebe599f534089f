//! The tasks that change the store.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;
use puzzlefs_builder::{Compression, Observer, Options, Source};
use puzzlefs_host::{DirStore, Hasher};
use puzzlefs_image::{Checks, Image, Selector};
use puzzlefs_store::{Digest, ImageRef, Manifest, Store, from_json};
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::log;
use crate::record::{Stored, Usage};

/// That of `build -c` and `publish`, since chunks are shared only if they are stored alike.
const ZSTD_LEVEL: i32 = 3;

/// A layer's tar archive, once it is decompressed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Archive {
    pub digest: Digest,
    pub size: u64,
}

struct Warnings;

impl Observer for Warnings {
    fn warn(&self, message: &str) {
        log!("Warning: {message}");
    }
}

fn options() -> Options<'static> {
    Options {
        compression: Compression::Zstd(ZSTD_LEVEL),
        observer: &Warnings,
        ..Options::default()
    }
}

pub fn layer(config: &Config, lower: &[PathBuf], tag: String) -> Result<(Archive, Stored)> {
    let image = ImageRef {
        dir: config.store_dir(),
        tag,
    };
    let layer = puzzlefs_builder::build_layer(io::stdin(), lower, &image, &options())?;
    let stored = Stored {
        hides_lower: layer.hides_lower,
        ..describe(&image.dir, image.tag.clone(), layer.built.manifest)?
    };
    Ok((
        Archive {
            digest: layer.diff_id,
            size: layer.size,
        },
        stored,
    ))
}

pub fn measure() -> Result<Archive> {
    let (digest, size) = puzzlefs_builder::measure_layer(io::stdin())?;
    Ok(Archive { digest, size })
}

pub fn files(config: &Config, dir: PathBuf, tag: String) -> Result<Stored> {
    let image = ImageRef {
        dir: config.store_dir(),
        tag,
    };
    let built = puzzlefs_builder::build(Source::Path(dir), &image, &options())?;
    describe(&image.dir, image.tag.clone(), built.manifest)
}

/// Returns the bytes that were freed.
pub fn collect(config: &Config) -> Result<u64> {
    let store = Store::open(config.store_dir())?;
    // Naming it as its own sharer vouches that no other layout uses the blobs.
    let garbage = store.find_garbage(std::slice::from_ref(&store), || {})?;
    garbage.remove()?;
    Ok(garbage.blobs().iter().map(|(_, size)| size).sum())
}

/// Needs only the image's metadata.
pub fn describe(dir: &Path, tag: String, manifest: Digest) -> Result<Stored> {
    let selector = Selector::Manifest(manifest.0.into());
    let inodes = match Image::open(&DirStore::open(dir)?, &mut Hasher, selector, Checks::Sha256) {
        Err(puzzlefs_image::Error::NoKey(_)) => 0,
        image => image?.totals().inodes,
    };
    let blobs = from_json::<Manifest>(&Store::open(dir)?.read(&manifest)?)?.layers;
    let usage = Usage {
        bytes: blobs
            .iter()
            .fold(0, |sum, blob| sum.saturating_add(blob.size)),
        inodes,
    };
    Ok(Stored {
        tag,
        manifest,
        usage,
        hides_lower: false,
    })
}
