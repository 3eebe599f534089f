//! `publish`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use indicatif::HumanBytes;
use puzzlefs_builder::Source;
use puzzlefs_image::Key;
use puzzlefs_publish::{Job, Recording, RemoteSource};
use puzzlefs_registry::Publisher;
use puzzlefs_store::Platform;

use super::report::Report;
use crate::commands::registry::{Connection, CosignFlag};
use crate::commands::signing::Signer;
use crate::output;
use crate::record::{LOOK, Record};

pub const EXAMPLES: &str = "\
Examples:
  puzzlefs publish docker://docker.io/library/python:3 registry.example/python:3
  puzzlefs publish --base v1 oci:./app:v2 registry.example/app:v2
  sudo puzzlefs publish --record oci:./app:v2 registry.example/app:v2 -- app --check";

#[derive(clap::Args)]
pub struct Args {
    /// What to publish, in any form that `build` takes
    source: OsString,
    /// Where it goes, as HOST/NAME:TAG
    destination: String,
    /// Publish a delta from this tag of the same repository, and send only the chunks that it
    /// lacks; may repeat. Without this, there is a delta from the image that the tag named so far
    #[arg(long, value_name = "TAG")]
    base: Vec<String>,
    /// Publish only this platform [default: all that the source has]
    #[arg(long, value_name = "OS/ARCH[/VARIANT]")]
    platform: Option<Platform>,
    /// Encrypt the files with this key. Only a snapshotter that has it can then run the image
    #[arg(long, value_name = "KEYFILE", conflicts_with = "record")]
    encrypt: Option<std::path::PathBuf>,
    /// Run the image once, and store what it reads, for a faster first start (needs root)
    #[arg(long)]
    record: bool,
    /// Store the files that this record has as read or executed, for a faster first start
    #[arg(long, value_name = "RECORD", conflicts_with_all = ["record", "encrypt"])]
    start_list: Vec<PathBuf>,
    /// End the recording after this time
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 10,
        requires = "record"
    )]
    #[arg(value_parser = value_parser!(u64).range(1..=86_400))]
    record_seconds: u64,
    /// The command to record, in place of the image's own
    #[arg(last = true, requires = "record")]
    command: Vec<String>,
    /// Sign the chunks with this private key, for a snapshotter with -o image_key=
    #[arg(long, value_name = "KEY")]
    sign: Option<PathBuf>,
    /// The name to sign them as: the tag, or HOST/NAME:TAG [default: the tag]
    #[arg(long, requires = "sign")]
    name: Option<String>,
    /// Sign for a root key, with this output of `puzzlefs delegate`
    #[arg(long, value_name = "FILE", requires = "sign")]
    delegation: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cosign: CosignFlag,
    #[command(flatten)]
    connection: Connection,
}

impl Args {
    pub fn run(self) -> Result<()> {
        ensure!(
            self.source != "-" || !io::stdin().is_terminal(),
            "standard input is a terminal; pipe a tar archive into it"
        );
        let used = Record::read(&self.start_list)?.paths.into_iter();
        let opened = used.filter_map(|(path, uses)| (uses != LOOK).then_some(path));
        let start_files: Vec<_> = opened.collect();
        ensure!(
            self.start_list.is_empty() || !start_files.is_empty(),
            "the record has no file that was read or executed"
        );
        let key = self
            .encrypt
            .as_deref()
            .map(puzzlefs_rootfs::keys::read)
            .transpose()?;
        let options = self
            .connection
            .options_with(key.iter().flat_map(Key::try_clone).collect())?;
        let destination = options.resolve(&self.destination)?;
        let name = self.name.as_deref().unwrap_or(destination.tag());
        let signer = self.sign.as_deref();
        let signer = signer.map(|key| Signer::new(key, self.delegation.as_deref(), name));
        let signer = signer.transpose()?;
        let remote = match self
            .source
            .to_str()
            .filter(|it| it.starts_with("docker://"))
        {
            Some(name) => {
                let reference = self.cosign.admit(name, &options)?.reference;
                Some(RemoteSource::connect(&reference, &options)?)
            }
            None => None,
        };
        self.cosign.needs_registry(remote.is_some())?;
        let source = match &remote {
            Some(remote) => Source::Image(remote),
            None => Source::parse(&self.source),
        };
        let report = Report::new();
        let job = Job {
            platform: self.platform,
            key: key.as_ref(),
            recording: self.record.then(|| Recording {
                command: self.command,
                duration: Duration::from_secs(self.record_seconds),
            }),
            start_files,
            sign: &|manifest| {
                signer
                    .as_ref()
                    .map(|it| it.sign(manifest))
                    .unwrap_or_default()
            },
            observer: &report,
            progress: &|done, total| report.show_upload(done, total),
        };
        let publish = || -> Result<_> {
            let bases = Vec::from_iter(self.base.iter().map(String::as_str));
            let mut publisher = Publisher::new(&destination, &bases, &options)?;
            puzzlefs_publish::publish(source, &mut publisher, &job)?;
            Ok(publisher.finish()?)
        };
        let (index, transferred) =
            publish().with_context(|| format!("cannot publish {destination}"))?;
        drop(report);

        let pinned = format!("{}/{}@{index}", destination.host(), destination.name());
        if self.json {
            let report = serde_json::json!({"reference": pinned, "transferred": transferred});
            return Ok(output::json(&report)?);
        }
        output::line(format_args!("reference:   {pinned}"))?;
        Ok(output::line(format_args!(
            "transferred: {}",
            HumanBytes(transferred)
        ))?)
    }
}
