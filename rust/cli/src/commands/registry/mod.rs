//! The commands that talk to a registry: `push` and `pull`.

mod cosign;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand, value_parser};
use indicatif::HumanBytes;
use puzzlefs_registry::{Error, Options, Progress, Reference, Transfer};
use puzzlefs_rootfs::log::log;
use puzzlefs_store::ImageRef;

use crate::open::Keys;
use crate::{output, progress};
pub use cosign::Flag as CosignFlag;

#[derive(Subcommand)]
pub enum Command {
    /// Send an image to an OCI registry, leaving out what is already there
    #[command(after_help = "Examples:
  puzzlefs push ./images:v1 registry.example/app:v1
  puzzlefs push --base v1 ./images:v2 registry.example/app:v2
  puzzlefs push --plain-http ./images:v1 localhost:5000/app:v1")]
    Push {
        /// The image, as DIR:TAG
        image: ImageRef,
        /// Where it goes, as HOST/NAME:TAG
        destination: String,
        /// Publish a delta from this tag of the same repository, and send only the chunks that it
        /// lacks; may repeat. The image may then carry data along that only the base uses. Without
        /// this, there is a delta from the image that the tag named so far, with none of its data
        #[arg(long, value_name = "TAG")]
        base: Vec<String>,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        connection: Connection,
    },
    /// Fetch an image from an OCI registry, leaving out the chunks that are already here
    #[command(after_help = "Examples:
  puzzlefs pull registry.example/app:v1 ./images:v1
  puzzlefs pull --ca-file ca.pem registry.example/app@sha256:HEX ./images:v1
  puzzlefs pull --cosign-key cosign.pub registry.example/app:v1 ./images:v1
  puzzlefs pull oci:./copied-by-skopeo:v1 ./images:v1")]
    Pull {
        /// The image, as HOST/NAME:TAG, HOST/NAME@sha256:HEX or oci:DIR:TAG
        source: String,
        /// Where it goes, as DIR:TAG
        image: ImageRef,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        cosign: CosignFlag,
        #[command(flatten)]
        connection: Connection,
    },
}

/// The options of every command that talks to a registry.
#[derive(Args)]
#[command(next_help_heading = "Registry options")]
pub struct Connection {
    /// Use HTTP, without encryption
    #[arg(long)]
    plain_http: bool,
    /// Trust the certificates in this PEM file too; may repeat
    #[arg(long, value_name = "FILE")]
    ca_file: Vec<PathBuf>,
    /// Take the login from this file, not from Podman's and Docker's
    #[arg(long, value_name = "FILE")]
    authfile: Option<PathBuf>,
    /// Neither make nor use deltas, which save bytes and cost processor time
    #[arg(long)]
    no_deltas: bool,
    /// How many transfers run at once
    #[arg(long, value_name = "N", default_value_t = Options::default().jobs as u8)]
    #[arg(value_parser = value_parser!(u8).range(1..=64))]
    transfers: u8,
    /// How long a connection may stay silent
    #[arg(long, value_name = "SECONDS", default_value_t = Options::default().timeout.as_secs())]
    #[arg(value_parser = value_parser!(u64).range(1..=86_400))]
    timeout: u64,
    /// How often a request that fails is repeated
    #[arg(long, value_name = "N", default_value_t = Options::default().retries)]
    retries: u32,
}

impl Connection {
    /// These options, with the logins and proxies of the environment.
    pub fn options(&self) -> Result<Options> {
        let mut options = Options {
            plain_http: self.plain_http,
            ca_files: self.ca_file.clone(),
            jobs: self.transfers.into(),
            timeout: Duration::from_secs(self.timeout),
            retries: self.retries,
            deltas: !self.no_deltas,
            warn: Arc::new(|text| log(format_args!("Warning: {text}"))),
            ..Options::from_env()
        };
        if let Some(file) = &self.authfile {
            ensure!(
                file.exists(),
                "the login file {} does not exist",
                file.display()
            );
            options.login_files = vec![std::path::absolute(file)?];
        }
        Ok(options)
    }

    /// With the keys that the deltas of encrypted images need.
    pub fn options_with(&self, keys: Vec<puzzlefs_image::Key>) -> Result<Options> {
        let keys = Arc::new(move || {
            keys.iter()
                .flat_map(puzzlefs_image::Key::try_clone)
                .collect()
        });
        Ok(Options {
            keys,
            ..self.options()?
        })
    }
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Push {
                image,
                destination,
                base,
                json,
                keys,
                connection,
            } => {
                // clap would quote a bad reference, with any password in it.
                let (bases, options) = (
                    Vec::from_iter(base.iter().map(String::as_str)),
                    connection.options_with(keys.load()?)?,
                );
                let destination = options.resolve(&destination)?;
                let transfer = with_bar("Pushing", |progress| {
                    puzzlefs_registry::push_with_bases(
                        &image.dir,
                        &image.tag,
                        &destination,
                        &bases,
                        &options,
                        progress,
                    )
                });
                let transfer = transfer.with_context(|| format!("cannot push to {destination}"))?;
                report(&pinned(&destination, &transfer), &transfer, json)
            }
            Self::Pull {
                source,
                image,
                json,
                cosign,
                keys,
                connection,
            } => {
                let (pinned, transfer) = pull(
                    &source,
                    &image,
                    &cosign,
                    &connection.options_with(keys.load()?)?,
                )?;
                report(&pinned, &transfer, json)
            }
        }
    }
}

/// Also returns a name of what was pulled.
fn pull(
    source: &str,
    image: &ImageRef,
    cosign: &CosignFlag,
    options: &Options,
) -> Result<(String, Transfer)> {
    let ImageRef { dir, tag } = image;
    if let Some(layout) = layout_in(source) {
        cosign.needs_registry(false)?;
        let transfer = with_bar("Pulling", |progress| {
            puzzlefs_registry::pull_from_layout(&layout, dir, tag, options, progress)
        });
        return Ok((
            source.into(),
            transfer.with_context(|| format!("cannot pull {source}"))?,
        ));
    }
    let admitted = cosign.admit(source, options)?;
    let source = admitted.reference;
    let transfer = with_bar("Pulling", |progress| {
        puzzlefs_registry::pull(&source, dir, tag, options, progress)
    });
    let mut transfer = transfer.with_context(|| format!("cannot pull {source}"))?;
    transfer.transferred += admitted.transferred;
    Ok((pinned(&source, &transfer), transfer))
}

/// `oci:DIR[:TAG]`, unless that is a port of a registry named `oci`.
fn layout_in(source: &str) -> Option<ImageRef> {
    let rest = source.strip_prefix("oci:")?;
    let (dir, tag) = rest.split_once(':').unwrap_or((rest, "latest"));
    let is_layout = source.parse::<Reference>().is_err() || Path::new(dir).exists();
    is_layout.then(|| ImageRef {
        dir: dir.into(),
        tag: tag.into(),
    })
}

fn pinned(remote: &Reference, transfer: &Transfer) -> String {
    format!("{}/{}@{}", remote.host(), remote.name(), transfer.manifest)
}

fn with_bar(
    action: &'static str,
    work: impl FnOnce(Progress) -> Result<Transfer, Error>,
) -> Result<Transfer, Error> {
    let bar = progress::bytes(action, Some(0));
    work(&|done, total| {
        bar.set_length(total);
        bar.set_position(done);
    })
}

fn report(pinned: &str, transfer: &Transfer, json: bool) -> Result<()> {
    if json {
        return Ok(output::json(&serde_json::json!({
            "manifest": transfer.image.to_string(),
            "reference": pinned,
            "transferred": transfer.transferred,
        }))?);
    }
    output::line(format_args!("manifest:    {}", transfer.image))?;
    output::line(format_args!("reference:   {pinned}"))?;
    Ok(output::line(format_args!(
        "transferred: {}",
        HumanBytes(transfer.transferred)
    ))?)
}
