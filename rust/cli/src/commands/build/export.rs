//! `puzzlefs export`.

use std::{
    ffi::OsString,
    io::{self, IsTerminal},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_builder::{
    Source,
    export::{Export, Holes, write_file},
};
use puzzlefs_store::{ImageRef, Platform, Store};

use super::report::Report;
use crate::{open, output, progress};

pub const EXAMPLES: &str = "\
Examples:
  puzzlefs export ./images:v1 rootfs.tar
  puzzlefs export ./images:v1 - | docker import - web
  puzzlefs export ./images:v1 oci:./layout:v1
  puzzlefs export ./images:v1 oci-archive:web.tar:web:v1 && docker load -i web.tar";

#[derive(clap::Args)]
#[group(id = "export")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,

    /// A tar file, which is compressed if its name ends in .gz, .tgz, .zst or .bz2; - for standard
    /// output; oci:DIR[:TAG] or oci-archive:FILE[:TAG]
    #[arg(value_name = "FILE")]
    target: OsString,

    /// Write holes as zeros, for readers that lack GNU's sparse format, such as BusyBox
    #[arg(long)]
    no_sparse: bool,

    #[command(flatten)]
    trust: open::Trust,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let contents = self.trust.open(&self.image)?;
        let bytes = contents.image().totals().bytes;
        self.write(&Export {
            image: contents.image(),
            load: &|chunk| contents.chunk(chunk),
            observer: &Report::with(progress::bytes("Exporting", Some(bytes))),
        })
        .with_context(|| format!("cannot export to {}", self.target.display()))
    }

    fn write(&self, export: &Export<'_>) -> Result<()> {
        let own_tag = || self.image.tag.clone();
        let is_remote = self.target.as_encoded_bytes().starts_with(b"docker://");
        match Source::parse(&self.target) {
            Source::Path(path) if !is_remote => {
                let holes = if self.no_sparse {
                    Holes::Filled
                } else {
                    Holes::Sparse
                };
                write_to(&path, |output, _| export.to_tar(output, holes))
            }
            Source::Oci(dir, tag) => {
                let tag = tag.unwrap_or_else(own_tag);
                let is_own = tag == self.image.tag
                    && dir.canonicalize().ok() == Some(self.image.dir.canonicalize()?);
                ensure!(
                    !is_own,
                    "that would replace the image itself; add another :TAG"
                );
                export.to_layout(&ImageRef { dir, tag }, &self.platform())?;
                Ok(())
            }
            Source::OciArchive(path, tag) => write_to(&path, |output, spool_dir| {
                let tag = tag.unwrap_or_else(own_tag);
                (export.to_layout_archive(output, &tag, &self.platform(), spool_dir)).map(drop)
            }),
            _ => bail!(
                "write a file's name, -, oci:DIR:TAG or oci-archive:FILE, which `docker load` reads"
            ),
        }
    }

    /// What the index says, for an image that has no config.
    fn platform(&self) -> Platform {
        let entry = Store::open(&self.image.dir).and_then(|it| it.resolve_image(&self.image.tag));
        entry
            .ok()
            .and_then(|it| it.platform)
            .unwrap_or_else(Platform::host)
    }
}

fn write_to(
    path: &Path,
    write: impl FnOnce(&mut dyn io::Write, &Path) -> puzzlefs_builder::Result<()>,
) -> Result<()> {
    if path != Path::new("-") {
        return Ok(write_file(path, write)?);
    }
    ensure!(
        !io::stdout().is_terminal(),
        "standard output is a terminal; redirect it"
    );
    Ok(write(&mut output::stdout(), &std::env::temp_dir())?)
}
