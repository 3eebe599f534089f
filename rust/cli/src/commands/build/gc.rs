//! `puzzlefs gc`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use indicatif::HumanBytes;
use puzzlefs_store::Store;
use serde_json::json;

use crate::output;

pub const EXAMPLES: &str = "\
Examples:
  puzzlefs gc --dry-run ./images
  puzzlefs gc ./images
  puzzlefs gc ./web --shared-with ./db --shared-with ./cache";

#[derive(Args)]
pub struct Gc {
    /// The image directory
    dir: PathBuf,

    /// Report what would be removed, and remove nothing
    #[arg(short = 'n', long)]
    dry_run: bool,

    /// Another image directory that uses the same blobs/sha256; name them all
    #[arg(long, value_name = "DIR")]
    shared_with: Vec<PathBuf>,

    /// Report in JSON, with each blob
    #[arg(long)]
    json: bool,
}

impl Gc {
    pub fn run(self) -> Result<()> {
        let store = Store::open(&self.dir)?;
        let sharers = self.shared_with.iter().map(Store::open);
        let sharers = sharers.collect::<Result<Vec<_>, _>>()?;
        let on_wait = || output::warn("waiting for a build, pull or gc to end");
        let garbage = store.find_garbage(&sharers, on_wait)?;
        if !self.dry_run {
            garbage.remove()?;
        }
        let blobs = garbage.blobs().to_vec();
        // A slow reader of the report must not hold up builds.
        drop(garbage);

        let bytes: u64 = blobs.iter().map(|(_, size)| size).sum();
        if self.json {
            let blobs = blobs
                .iter()
                .map(|(digest, size)| json!({"digest": digest, "size": size}));
            let blobs: Vec<_> = blobs.collect();
            output::json(&json!({"dry_run": self.dry_run, "bytes": bytes, "blobs": blobs}))?;
        } else {
            let verb = if self.dry_run {
                "would remove"
            } else {
                "removed"
            };
            let noun = if blobs.len() == 1 { "blob" } else { "blobs" };
            output::line(format_args!(
                "{verb} {} {noun}, {}",
                blobs.len(),
                HumanBytes(bytes)
            ))?;
        }
        Ok(())
    }
}
