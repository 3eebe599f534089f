//! The commands that talk to a registry: `push` and `pull`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand, value_parser};
use indicatif::HumanBytes;
use puzzlefs_registry::{Error, Options, Progress, Reference, Transfer};
use puzzlefs_store::ImageRef;

use crate::{output, progress};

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
        /// Send only the chunks that this tag of the same repository lacks. The image may then
        /// carry data along that only the base uses
        #[arg(long, value_name = "TAG")]
        base: Option<String>,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Fetch an image from an OCI registry, leaving out the chunks that are already here
    #[command(after_help = "Examples:
  puzzlefs pull registry.example/app:v1 ./images:v1
  puzzlefs pull --ca-file ca.pem registry.example/app@sha256:HEX ./images:v1")]
    Pull {
        /// The image in the registry, as HOST/NAME:TAG or HOST/NAME@sha256:HEX
        source: String,
        /// Where it goes, as DIR:TAG
        image: ImageRef,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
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
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Push {
                image,
                destination,
                base,
                json,
                connection,
            } => {
                // clap would quote a bad reference, with any password in it.
                let destination: Reference = destination.parse()?;
                let (base, options) = (base.as_deref(), connection.options()?);
                let transfer = with_bar("Pushing", |progress| {
                    puzzlefs_registry::push(
                        &image.dir,
                        &image.tag,
                        &destination,
                        base,
                        &options,
                        progress,
                    )
                });
                let transfer = transfer.with_context(|| format!("cannot push to {destination}"))?;
                report(&destination, &transfer, json)
            }
            Self::Pull {
                source,
                image,
                json,
                connection,
            } => {
                let (source, options): (Reference, _) = (source.parse()?, connection.options()?);
                let transfer = with_bar("Pulling", |progress| {
                    puzzlefs_registry::pull(&source, &image.dir, &image.tag, &options, progress)
                });
                report(
                    &source,
                    &transfer.with_context(|| format!("cannot pull {source}"))?,
                    json,
                )
            }
        }
    }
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

fn report(remote: &Reference, transfer: &Transfer, json: bool) -> Result<()> {
    let pinned = format!("{}/{}@{}", remote.host(), remote.name(), transfer.manifest);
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
