//! Reading and checking an image's layers, and merging them into a tree.

use std::{
    io::{self, Read},
    path::Path,
};

use puzzlefs_host::parallel;
use puzzlefs_store::{Digest, Platform, from_json};
use serde::Deserialize;
use sha2::{Digest as _, Sha256};

use crate::{
    Options, Result, Stage,
    decompress::decompress,
    error::{Context, invalid},
    layer::Layer,
    limits::MAX_PARALLEL_LAYERS,
    origin,
    read::Counted,
    tar::Spooled,
    tree::Tree,
};

type Open<'a> = Box<dyn Fn() -> io::Result<Box<dyn Read + 'a>> + Sync + 'a>;

pub struct LayerSource<'a> {
    pub open: Open<'a>,
    pub size: u64,
    /// The digest of the blob as it is stored, where the source gives one.
    pub digest: Option<Digest>,
}

/// One image for one platform.
pub struct Container<'a> {
    pub config: Vec<u8>,
    pub layers: Vec<LayerSource<'a>>,
}

#[derive(Deserialize)]
struct Config {
    rootfs: Option<Rootfs>,
}

#[derive(Deserialize)]
struct Rootfs {
    diff_ids: Option<Vec<Digest>>,
}

impl Container<'_> {
    /// The digest of each layer's tar archive. Only a config that is no image's may lack them.
    fn diff_ids(&self) -> Result<Vec<Option<Digest>>> {
        let config: Config = from_json(&self.config).within("the image's config")?;
        if config.rootfs.is_none() && self.layers.iter().all(|it| it.digest.is_some()) {
            return Ok(vec![None; self.layers.len()]);
        }
        let ids = config.rootfs.and_then(|it| it.diff_ids).unwrap_or_default();
        let (listed, expected) = (self.layers.len(), ids.len());
        if listed != expected {
            return Err(invalid!(
                "it has {listed} layers, but its config says {expected}"
            ));
        }
        Ok(ids.into_iter().map(Some).collect())
    }

    /// Merges the layers. Their files are spooled in `spool_dir`.
    pub fn merge(self, spool_dir: &Path, options: &Options<'_>) -> Result<Tree> {
        let mut tree = Tree::new();
        let diff_ids = self.diff_ids()?;
        tree.platform = from_json::<Platform>(&self.config).ok();
        if let (Some(wanted), Some(actual)) = (&options.platform, &tree.platform) {
            // Many configs leave out the variant that their index gives.
            let variant = actual.variant.clone().or(wanted.variant.clone());
            if !wanted.accepts(&Platform {
                variant,
                ..actual.clone()
            }) {
                return Err(invalid!("the image is for {actual}, not {wanted}"));
            }
        }
        let sizes = self.layers.iter().map(|layer| layer.size);
        options
            .observer
            .start(Stage::Reading, Some(sizes.fold(0, u64::saturating_add)));
        let sources: Vec<_> = self.layers.iter().zip(diff_ids).enumerate().collect();
        let place = |&(index, (source, diff_id)): &(usize, (&LayerSource<'_>, Option<Digest>))| {
            let digest = source.digest.or(diff_id).map(|it| it.to_string());
            format!("layer {} ({})", index + 1, digest.unwrap_or_default())
        };
        let threads = options.threads.get().min(MAX_PARALLEL_LAYERS);
        let layers = parallel::map(threads, &sources, |item @ &(_, (source, diff_id))| {
            source.read(diff_id, spool_dir, options).within(place(item))
        })?;
        for (layer, source) in layers.into_iter().zip(&sources) {
            layer.apply(&mut tree).within(place(source))?;
        }
        tree.config = origin::stored_config(self.config);
        Ok(tree)
    }
}

impl LayerSource<'_> {
    fn read(
        &self,
        diff_id: Option<Digest>,
        spool_dir: &Path,
        options: &Options<'_>,
    ) -> Result<Layer> {
        let blob = Counted((self.open)()?, options.observer).take(self.size.saturating_add(1));
        let mut blob = Hashed::new(blob, true);
        let read = read_layer(&mut blob, spool_dir, options);
        if let Err(full_disk @ crate::Error::Store(_)) = read {
            return Err(full_disk);
        }
        // Where bytes are damaged, that is the cause of whatever else went wrong.
        let stored = match blob.finish() {
            Ok(stored) => stored,
            Err(error) => return read.and(Err(error.into())),
        };
        if let Some(expected) = self.digest {
            check_digest(stored, expected)?;
        }
        let (layer, decompressed) = read?;
        match (decompressed.unwrap_or(stored), diff_id) {
            (actual, Some(expected)) if self.digest.is_none() => check_digest(actual, expected)?,
            (actual, Some(expected)) if actual != expected => {
                return Err(invalid!(
                    "it is not the layer that the config has in this place: \
                     its diff ID is {actual}, not {expected}"
                ));
            }
            _ => {}
        }
        layer
    }
}

/// Returns the layer or its fault, and the digest of its archive if that was compressed.
fn read_layer(
    blob: impl Read,
    spool_dir: &Path,
    options: &Options<'_>,
) -> Result<(Result<Layer>, Option<Digest>)> {
    let archive = decompress(blob, options.observer)?;
    let is_compressed = archive.is_compressed();
    let mut archive = Hashed::new(archive, is_compressed);
    let layer = match Layer::read(&mut Spooled::new(&mut archive, spool_dir)?, options) {
        Err(full_disk @ crate::Error::Store(_)) => return Err(full_disk),
        layer => layer,
    };
    match archive.finish() {
        Ok(digest) => Ok((layer, is_compressed.then_some(digest))),
        Err(error) => Err(layer.err().unwrap_or(error.into())),
    }
}

pub fn check_digest(actual: Digest, expected: Digest) -> Result<()> {
    if actual != expected {
        return Err(invalid!("it is damaged: its digest is {actual}"));
    }
    Ok(())
}

struct Hashed<R> {
    reader: R,
    /// `None` where the same bytes are hashed elsewhere.
    sha256: Option<Sha256>,
    /// A source that failed may then seem to end, which would look like damage.
    failure: Option<String>,
}

impl<R: Read> Hashed<R> {
    fn new(reader: R, hashes: bool) -> Self {
        Self {
            reader,
            sha256: hashes.then(Sha256::new),
            failure: None,
        }
    }

    /// Reads the rest.
    fn finish(mut self) -> io::Result<Digest> {
        io::copy(&mut self, &mut io::sink())?;
        Ok(Digest(self.sha256.unwrap_or_default().finalize().into()))
    }
}

impl<R: Read> Read for Hashed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(failure) = &self.failure {
            return Err(io::Error::other(failure.clone()));
        }
        match self.reader.read(buffer) {
            Ok(len) => {
                self.sha256
                    .iter_mut()
                    .for_each(|it| it.update(&buffer[..len]));
                Ok(len)
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => self.read(buffer),
            Err(error) => {
                self.failure = Some(error.to_string());
                Err(error)
            }
        }
    }
}
