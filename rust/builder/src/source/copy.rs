//! Copying the ordinary images of a source, with their layers as they are.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, Write},
};

use flate2::write::GzEncoder;
use puzzlefs_store::{
    Descriptor, Digest, Index, Manifest, Platform, Store, Writer, from_json, media_type, to_json,
};
use sha2::{Digest as _, Sha256};

use super::{Source, open_file, read_file};
use crate::{
    ImageSource, Options, Result, Stage,
    container::{
        ArchivedLayout, Container, LayerSource, Layout, check_digest, from_docker_archive, from_oci,
    },
    decompress::{decompress, read_start},
    error::Context,
    read::{Counted, read_document},
    tar,
};

const LAYER_TYPE: &str = "application/vnd.oci.image.layer.v1.tar";
/// Such a layer, as a published image starts with, is not worth compressing.
const TINY_LAYER_LEN: u64 = 2048;

impl Source<'_> {
    /// Whether it is a container image, and not a tree of files.
    pub fn is_container(&self) -> bool {
        !matches!(self, Self::Path(_) | Self::Stream(_))
    }

    /// Copies the container image of each Linux platform into `store`, or only that of
    /// `options.platform`. Returns their entries, which are tagged `0`, `1` and so on.
    ///
    /// Layers that are not in gzip or zstd are compressed with gzip. Their diff IDs are not checked.
    ///
    /// # Errors
    ///
    /// If the source cannot be read or is no container image, or the store cannot be written.
    pub fn copy_containers(self, store: &Store, options: &Options<'_>) -> Result<Vec<Descriptor>> {
        let writer = store.writer()?;
        let from_all = |source: &dyn ImageSource| {
            let platforms = match &options.platform {
                Some(wanted) => vec![Some(wanted.clone())],
                None => platforms_of(source, options)?,
            };
            let copy_one = |platform: Option<Platform>| {
                let mut entry = copy(from_oci(source, platform.as_ref())?, &writer, options)?;
                // Many configs leave out the variant that their index gives.
                entry.platform = platform.or(entry.platform);
                Ok(entry)
            };
            platforms
                .into_iter()
                .map(copy_one)
                .collect::<Result<Vec<_>>>()
        };
        let read = |path: &std::path::Path| {
            read_file(open_file(path).within(path.display())?, store, options)
        };
        let entries = match self {
            Self::Oci(dir, tag) => from_all(&Layout {
                store: Store::open(dir)?,
                tag,
            })?,
            Self::OciArchive(path, tag) => from_all(&ArchivedLayout {
                archive: read(&path)?,
                tag,
            })?,
            Self::Image(source) => from_all(source)?,
            Self::DockerArchive(path, name) => {
                let archive = read(&path)?;
                let container =
                    from_docker_archive(&archive, name.as_deref(), options.platform.as_ref())?;
                vec![copy(container, &writer, options)?]
            }
            Self::Path(_) | Self::Stream(_) => {
                return Err(crate::error::invalid!("it is no container image"));
            }
        };
        for (number, entry) in entries.iter().enumerate() {
            writer.tag(&number.to_string(), entry)?;
        }
        Ok(entries)
    }
}

/// One `None` if no entry names a platform.
fn platforms_of(source: &dyn ImageSource, options: &Options<'_>) -> Result<Vec<Option<Platform>>> {
    let (mut entries, mut platforms) = (source.roots()?, Vec::new());
    for _ in 0..=puzzlefs_format::limits::MAX_INDEX_DEPTH {
        for entry in std::mem::take(&mut entries) {
            match &entry.platform {
                None => {
                    let json = read_document(source.manifest(&entry)?)?;
                    entries.extend(Index::parse(&json)?.into_iter().flat_map(|it| it.manifests));
                }
                Some(platform)
                    if platform.os == "unknown" || platforms.contains(&entry.platform) => {}
                Some(platform) if platform.os != "linux" => {
                    options
                        .observer
                        .warn(&format!("the image for {platform} is left out"));
                }
                Some(platform) if !source.has(&entry) => {
                    options
                        .observer
                        .warn(&format!("the source lacks its image for {platform}"));
                }
                Some(_) => platforms.push(entry.platform),
            }
        }
    }
    Ok(if platforms.is_empty() {
        vec![None]
    } else {
        platforms
    })
}

fn copy(container: Container<'_>, writer: &Writer, options: &Options<'_>) -> Result<Descriptor> {
    let sizes = container.layers.iter().map(|layer| layer.size);
    options
        .observer
        .start(Stage::Reading, Some(sizes.fold(0, u64::saturating_add)));
    let mut layers = Vec::new();
    for (number, layer) in (1..).zip(&container.layers) {
        layers.push(copy_layer(layer, writer, options).within(format_args!("layer {number}"))?);
    }
    let config = writer.put_as(media_type::CONFIG, &container.config)?;
    Ok(Descriptor {
        platform: from_json(&container.config).ok(),
        ..writer.put_as(
            media_type::MANIFEST,
            &to_json(&Manifest::new(config, layers)),
        )?
    })
}

fn copy_layer(
    layer: &LayerSource<'_>,
    writer: &Writer,
    options: &Options<'_>,
) -> Result<Descriptor> {
    let dir = writer.store().dir();
    let mut blob = Counted((layer.open)()?, options.observer).take(layer.size.saturating_add(1));
    let (mut file, mut digest) = spool(dir, |output| io::copy(&mut blob, output).map(drop))?;
    layer
        .digest
        .map_or(Ok(()), |expected| check_digest(digest, expected))?;
    let start = read_start(&file)?;
    file.rewind()?;
    let compression = match start[..] {
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "+zstd",
        [0x1f, 0x8b, ..] => "+gzip",
        _ if file.metadata()?.len() <= TINY_LAYER_LEN && tar::is_header(&start) => "",
        _ => {
            let mut archive = decompress(file, options.observer)?;
            (file, digest) = spool(dir, |output| {
                let mut gzip = GzEncoder::new(output, flate2::Compression::default());
                io::copy(&mut archive, &mut gzip).and_then(|_| gzip.try_finish())
            })?;
            "+gzip"
        }
    };
    let size = file.metadata()?.len();
    writer.put_from(&digest, file)?;
    Ok(Descriptor::new(
        &format!("{LAYER_TYPE}{compression}"),
        digest,
        size,
    ))
}

/// A nameless file with what `fill` wrote, at its start, and its digest.
fn spool(
    dir: &std::path::Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<(File, Digest)> {
    let mut output = Hashing(BufWriter::new(tempfile::tempfile_in(dir)?), Sha256::new());
    fill(&mut output)?;
    let mut file = output.0.into_inner()?;
    file.rewind()?;
    Ok((file, Digest(output.1.finalize().into())))
}

struct Hashing<W>(W, Sha256);

impl<W: Write> Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .write(bytes)
            .inspect(|&len| self.1.update(&bytes[..len]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
