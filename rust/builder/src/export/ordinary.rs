//! An image as an ordinary container image with one gzip layer.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, Write},
    path::Path,
};

use flate2::{Compression, write::GzEncoder};
use puzzlefs_format::Stat;
use puzzlefs_store::{
    Descriptor, Digest, ImageRef, Manifest, Platform, REF_NAME, Store, from_json, media_type,
    to_json,
};
use serde_json::json;
use sha2::{Digest as _, Sha256};

use super::archive::Export;
use crate::{
    Result,
    error::Context,
    origin,
    tar::{Member, MemberKind, TarWriter},
};

const LAYER_TYPE: &str = "application/vnd.oci.image.layer.v1.tar+gzip";

/// The three blobs of the image.
struct Blobs {
    layer: (Descriptor, File),
    config: (Descriptor, Vec<u8>),
    manifest: (Descriptor, Vec<u8>),
}

impl Export<'_> {
    /// Adds an ordinary image to a layout directory, which is created if need be, and returns the
    /// digest of its manifest. `platform` counts only if the image's config names none.
    ///
    /// # Errors
    ///
    /// As for [`to_layer`](Self::to_layer). Every tag is then as it was.
    pub fn to_layout(&self, target: &ImageRef, platform: &Platform) -> Result<Digest> {
        target.check_new_tag()?;
        let writer = Store::create(&target.dir)?.writer()?;
        let blobs = self.blobs(platform, &target.dir)?;
        writer.put_from(&blobs.layer.0.digest, blobs.layer.1)?;
        writer.put(&blobs.config.1)?;
        writer.put(&blobs.manifest.1)?;
        writer.tag(&target.tag, &blobs.manifest.0)?;
        Ok(blobs.manifest.0.digest)
    }

    /// Like [`to_layout`](Self::to_layout), but writes an archive of a layout, which `docker load`
    /// reads too. The layer passes through a nameless file in `spool_dir`.
    ///
    /// # Errors
    ///
    /// As for [`to_layer`](Self::to_layer).
    pub fn to_layout_archive(
        &self,
        output: impl Write,
        tag: &str,
        platform: &Platform,
        spool_dir: &Path,
    ) -> Result<Digest> {
        let Blobs {
            layer,
            config,
            manifest,
        } = self.blobs(platform, spool_dir)?;
        let path_of = |blob: &Descriptor| format!("blobs/sha256/{}", blob.digest.hex());
        let mut entry = manifest.0.clone();
        entry.annotations.insert(REF_NAME.into(), tag.into());
        let index = to_json(&json!({"manifests": [entry], "schemaVersion": 2}));
        let saved = to_json(&json!([{
            "Config": path_of(&config.0),
            "Layers": [path_of(&layer.0)],
            "RepoTags": tag.contains(':').then_some([tag]),
        }]));

        let mut tar = TarWriter::new(output);
        let mut add = |path: &str, kind, content: &mut dyn Read| {
            let is_directory = matches!(kind, MemberKind::Directory);
            let stat = Stat {
                permissions: if is_directory { 0o755 } else { 0o644 },
                ..Stat::default()
            };
            let (path, xattrs) = (path.as_bytes(), &[][..]);
            tar.append(
                &Member {
                    path,
                    kind,
                    stat,
                    xattrs,
                },
                content,
            )
        };
        for path in ["blobs", "blobs/sha256"] {
            add(path, MemberKind::Directory, &mut io::empty())?;
        }
        for (path, mut bytes) in [
            ("oci-layout", &br#"{"imageLayoutVersion":"1.0.0"}"#[..]),
            ("index.json", &index),
            ("manifest.json", &saved),
            (&path_of(&manifest.0), &manifest.1),
            (&path_of(&config.0), &config.1),
        ] {
            add(path, MemberKind::File(bytes.len() as u64), &mut bytes)?;
        }
        add(
            &path_of(&layer.0),
            MemberKind::File(layer.0.size),
            &mut &layer.1,
        )?;
        tar.finish()?.flush()?;
        Ok(manifest.0.digest)
    }

    fn blobs(&self, platform: &Platform, spool_dir: &Path) -> Result<Blobs> {
        let spool = tempfile::tempfile_in(spool_dir).within(spool_dir.display())?;
        let gzip = GzEncoder::new(Hashing::new(spool), Compression::default());
        let mut archive = Hashing::new(gzip);
        self.to_layer(BufWriter::with_capacity(256 << 10, &mut archive))?;
        let (gzip, diff_id) = archive.finish();
        let (mut spool, digest) = gzip.finish()?.finish();
        let layer = Descriptor::new(LAYER_TYPE, digest, spool.stream_position()?);
        spool.rewind()?;

        let describe = |kind, bytes: Vec<u8>| {
            (
                Descriptor::new(kind, Digest::of(&bytes), bytes.len() as u64),
                bytes,
            )
        };
        let config = origin::exported_config(self.image.config(), platform, diff_id)?;
        let config = describe(media_type::CONFIG, config);
        let manifest = Manifest {
            media_type: Some(media_type::MANIFEST.into()),
            ..Manifest::new(config.0.clone(), vec![layer.clone()])
        };
        let mut manifest = describe(media_type::MANIFEST, to_json(&manifest));
        manifest.0.platform = from_json(&config.1).ok();
        Ok(Blobs {
            layer: (layer, spool),
            config,
            manifest,
        })
    }
}

struct Hashing<W> {
    output: W,
    sha256: Sha256,
}

impl<W> Hashing<W> {
    fn new(output: W) -> Self {
        let sha256 = Sha256::new();
        Self { output, sha256 }
    }

    fn finish(self) -> (W, Digest) {
        (self.output, Digest(self.sha256.finalize().into()))
    }
}

impl<W: Write> Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.output.write(bytes)?;
        self.sha256.update(&bytes[..len]);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
