//! `puzzlefs build`.

use std::{
    env,
    ffi::OsString,
    io::{self, IsTerminal},
    num::NonZero,
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum, value_parser};
use puzzlefs_builder::{Attachment, Built, Compression, Options, OverlayNamespace, Source};
use puzzlefs_rootfs::keys;
use puzzlefs_store::{ImageRef, Platform};

use super::{codec, filter, remote::Remote, report::Report};
use crate::{
    commands::{
        ext::signed_module,
        key::wrap,
        registry::{Connection, CosignFlag},
    },
    output,
};

pub const EXAMPLES: &str = "\
Examples:
  puzzlefs build -c ./rootfs ./images:v1
  puzzlefs build -c --exclude '*.pyc' --exclude /var/cache --owner 0:0 ./rootfs ./images:v1
  docker export web | puzzlefs build -c - ./images:web
  puzzlefs build --level 15 --platform linux/arm64 oci:./debian:12 ./images:debian
  docker save web | puzzlefs build -c docker-archive:- ./images:web
  puzzlefs build -c docker://registry.example/team/web:v1 ./images:web
  puzzlefs build --encrypt tenant.key ./rootfs ./images:v1
  puzzlefs build --codec lz4 --decoder lz4.wasm ./rootfs ./images:lz4

SOURCE_DATE_EPOCH, if set, is the latest modification time that the image gets.";

const DEFAULT_LEVEL: i32 = 3;

#[derive(Args)]
pub struct Build {
    /// A directory, a tar file (plain, gzip, zstd, xz, bzip2), a .webc file, - for standard input,
    /// oci:DIR[:TAG], oci-archive:FILE[:TAG], docker-archive:FILE[:NAME] or docker://HOST/NAME:TAG
    source: OsString,

    /// The image to write, as DIR:TAG
    image: ImageRef,

    /// Compress chunks with zstd
    #[arg(short, long)]
    compression: bool,

    /// The zstd level, 1 to 22; implies -c [default: 3]
    #[arg(short, long, value_name = "N", value_parser = value_parser!(i32).range(1..=22))]
    level: Option<i32>,

    /// Encrypt chunks and metadata with this key: 32 bytes, raw or in hex; implies -c
    #[arg(long, value_name = "KEYFILE")]
    encrypt: Option<PathBuf>,

    /// Add the key, wrapped for this public key of age or SSH; may repeat
    #[arg(long, value_name = "KEY", requires = "encrypt")]
    recipient: Vec<String>,

    /// A tag in DIR whose config to keep; chunks are shared with every image anyway
    #[arg(short, long, value_name = "TAG")]
    base_layer: Option<String>,

    /// The platform to take from a multi-platform image [default: this machine's]
    #[arg(long, value_name = "OS/ARCH[/VARIANT]")]
    platform: Option<Platform>,

    /// Leave mount points in a source directory empty
    #[arg(short = 'x', long)]
    one_file_system: bool,

    /// Keep the security.selinux xattrs of the source
    #[arg(long)]
    keep_selinux_labels: bool,

    /// Hide whiteouts and overlay xattrs from an overlay on top that uses this xattr namespace
    #[arg(long, value_name = "NAMESPACE")]
    escape_overlay: Option<Namespace>,

    /// Threads to use; the image does not depend on it [default: all processors]
    #[arg(short = 'j', long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Attach a signed extension, without which the image does not mount; may repeat
    #[arg(long, value_name = "FILE")]
    ext: Vec<PathBuf>,

    /// Attach a signed extension that runs only for those who trust its key; may repeat
    #[arg(long, value_name = "FILE")]
    optional_ext: Vec<PathBuf>,

    #[command(flatten)]
    filter: filter::Flags,

    #[command(flatten)]
    codec: codec::Flags,

    #[command(flatten)]
    cosign: CosignFlag,

    #[command(flatten)]
    connection: Connection,
}

#[derive(Clone, Copy, ValueEnum)]
enum Namespace {
    Trusted,
    User,
}

impl Build {
    pub fn run(self) -> Result<()> {
        let built = self.build()?;
        let digest = built.verity.hex();
        Ok(output::line(format_args!(
            "puzzlefs image manifest digest: {digest}"
        ))?)
    }

    fn attachments(&self) -> Result<Vec<Attachment>> {
        let required = self.ext.iter().map(|path| (path, true));
        let all = required.chain(self.optional_ext.iter().map(|path| (path, false)));
        all.map(|(path, required)| {
            let module = signed_module(path)?;
            Ok(Attachment { module, required })
        })
        .collect()
    }

    fn build(&self) -> Result<Built> {
        if self.source == "-" && io::stdin().is_terminal() {
            bail!("standard input is a terminal; pipe a tar archive into it");
        }
        let (filter, codec) = (self.filter.load()?, self.codec.load()?);
        let level = self.level.or(self.compression.then_some(DEFAULT_LEVEL));
        let key = self.encrypt.as_deref().map(keys::read).transpose()?;
        let wrapped = key.as_ref().map(|key| wrap(key, &self.recipient));
        let wrapped = wrapped.transpose()?.unwrap_or_default();
        let defaults = Options::default();
        let threads = self.threads.and_then(|count| NonZero::new(count.into()));
        let options = Options {
            compression: match (&codec, level) {
                (Some(codec), _) => Compression::Codec(codec),
                (None, Some(level)) => Compression::Zstd(level),
                (None, None) => Compression::None,
            },
            key: key.as_ref(),
            wrapped_keys: &wrapped,
            base: self.base_layer.as_deref(),
            platform: self.platform.clone(),
            latest_mtime: source_date_epoch()?,
            one_file_system: self.one_file_system,
            keep_selinux_labels: self.keep_selinux_labels,
            escape_overlay: self.escape_overlay.map(|namespace| match namespace {
                Namespace::Trusted => OverlayNamespace::Trusted,
                Namespace::User => OverlayNamespace::User,
            }),
            extensions: &self.attachments()?,
            threads: threads.unwrap_or(defaults.threads),
            observer: &Report::new(),
        };
        let remote = self
            .source
            .to_str()
            .filter(|it| it.starts_with("docker://"));
        self.cosign.needs_registry(remote.is_some())?;
        let remote = remote
            .map(|it| Remote::connect(it, &self.connection, &self.cosign, self.platform.clone()));
        let remote = remote.transpose()?;
        let source = match &remote {
            Some(remote) => Source::Image(remote),
            None => Source::parse(&self.source),
        };
        Ok(puzzlefs_builder::build_filtered(
            source,
            &filter,
            &self.image,
            &options,
        )?)
    }
}

fn source_date_epoch() -> Result<Option<i64>> {
    let value = env::var_os("SOURCE_DATE_EPOCH").unwrap_or_default();
    let text = value.to_string_lossy();
    let text = text.trim();
    let parse = || {
        let message = || format!("SOURCE_DATE_EPOCH is {text:?}, not whole seconds since 1970");
        text.parse().with_context(message)
    };
    (!text.is_empty()).then(parse).transpose()
}
