//! Container images: finding the config and the layers, and merging the layers into a tree.

mod docker;
mod oci;

use std::{
    io::{self, Read},
    path::Path,
};

use puzzlefs_host::parallel;
use puzzlefs_store::{Digest, Platform, from_json};
use sha2::{Digest as _, Sha256};

use crate::{
    Observer, Options, Result, Stage,
    decompress::decompress,
    error::{Context, invalid},
    layer::Layer,
    limits::{MAX_DOCUMENT_LEN, MAX_PARALLEL_LAYERS},
    tar::Spooled,
    tree::{Content, Kind, Tree},
};
pub use docker::from_docker_archive;
pub use oci::{ArchivedLayout, ImageSource, Layout, from_oci};

type Open<'a> = Box<dyn Fn() -> io::Result<Box<dyn Read + 'a>> + Sync + 'a>;

/// What a layer's digest is of.
#[derive(Clone, Copy)]
enum Covers {
    Blob,
    Archive,
}

struct LayerSource<'a> {
    open: Open<'a>,
    size: u64,
    digest: Digest,
    covers: Covers,
}

/// One image for one platform.
pub struct Container<'a> {
    config: Vec<u8>,
    layers: Vec<LayerSource<'a>>,
}

impl Container<'_> {
    /// Merges the layers. Their files are spooled in `spool_dir`.
    pub fn merge(self, spool_dir: &Path, options: &Options<'_>) -> Result<Tree> {
        let mut tree = Tree::new();
        from_json::<serde_json::Value>(&self.config).within("the image's config")?;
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
        let sources: Vec<_> = (1..).zip(&self.layers).collect();
        let place = |&(number, source): &(u32, &LayerSource<'_>)| {
            format!("layer {number} ({})", source.digest)
        };
        let threads = options.threads.get().min(MAX_PARALLEL_LAYERS);
        let layers = parallel::map(threads, &sources, |source| {
            source.1.read(spool_dir, options).within(place(source))
        })?;
        for (layer, source) in layers.into_iter().zip(&sources) {
            layer.apply(&mut tree).within(place(source))?;
        }
        tree.config = Some(self.config);
        Ok(tree)
    }
}

impl LayerSource<'_> {
    fn read(&self, spool_dir: &Path, options: &Options<'_>) -> Result<Layer> {
        let blob = Counted((self.open)()?, options.observer);
        let mut hashed = Hashed {
            reader: match self.covers {
                Covers::Blob => Box::new(blob.take(self.size.saturating_add(1))),
                Covers::Archive => decompress(blob)?,
            },
            sha256: Sha256::new(),
        };
        let layer = decompress(&mut hashed)
            .and_then(|archive| Layer::read(&mut Spooled::new(archive, spool_dir)?, options));
        // Where bytes are damaged, that is the cause of whatever else went wrong.
        if !matches!(layer, Err(crate::Error::Store(_))) {
            match io::copy(&mut hashed, &mut io::sink()) {
                Ok(_) => check_digest(Digest(hashed.sha256.finalize().into()), self.digest)?,
                Err(error) => return layer.and(Err(error.into())),
            }
        }
        layer
    }
}

fn check_digest(actual: Digest, expected: Digest) -> Result<()> {
    if actual != expected {
        return Err(invalid!("it is damaged: its digest is {actual}"));
    }
    Ok(())
}

struct Hashed<'a> {
    reader: Box<dyn Read + 'a>,
    sha256: Sha256,
}

impl Read for Hashed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.reader.read(buffer) {
            Ok(len) => {
                self.sha256.update(&buffer[..len]);
                Ok(len)
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => self.read(buffer),
            Err(error) => {
                // A source that failed may then seem to end, which would look like damage.
                self.reader = Box::new(Failed(error.to_string()));
                Err(error)
            }
        }
    }
}

struct Failed(String);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other(self.0.clone()))
    }
}

/// Reports what is read as progress.
pub struct Counted<'a, R>(pub R, pub &'a dyn Observer);

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&len| self.1.advance(len as u64))
    }
}

/// Reads something small whole.
pub fn read_document(reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_DOCUMENT_LEN + 1).read_to_end(&mut bytes)? as u64 > MAX_DOCUMENT_LEN {
        return Err(invalid!("it has more than {MAX_DOCUMENT_LEN} bytes"));
    }
    Ok(bytes)
}

/// Opens a file of an archive that holds an image.
fn open_member<'a>(archive: &'a Tree, path: &str) -> io::Result<Box<dyn Read + 'a>> {
    match archive.resolve(path.as_bytes()).map(|id| &archive[id].kind) {
        Some(Kind::File(Content::Extent(extent))) => Ok(Box::new(extent.reader())),
        Some(Kind::File(Content::Empty)) => Ok(Box::new(io::empty())),
        _ => Err(io::Error::other(format!("the archive has no {path:?}"))),
    }
}

/// Lists the choices for a message.
fn list(names: impl Iterator<Item = impl ToString>) -> String {
    let names: Vec<_> = names.map(|name| name.to_string()).collect();
    match names[..] {
        [] => "none".to_owned(),
        _ => names.join(", "),
    }
}
