//! `tags`.

use std::path::PathBuf;

use anyhow::Result;
use puzzlefs_store::{Descriptor, Store};
use serde_json::json;

use super::show;
use crate::output::{self, Text};

/// List the tags of an image directory
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  puzzlefs tags ./images\n  puzzlefs tags -l ./images")]
pub struct Args {
    /// The image directory
    dir: PathBuf,
    /// Show each tag's manifest digest
    #[arg(short, long)]
    long: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let entries = Store::open(&self.dir)?.entries()?;
        let mut tagged: Vec<(&str, &Descriptor)> = entries
            .iter()
            .filter_map(|entry| Some((entry.tag()?, entry)))
            .collect();
        tagged.sort_by_key(|&(tag, _)| tag);
        if self.json {
            let describe = |(tag, entry): (_, &Descriptor)| json!({ "tag": tag, "manifest": entry.digest, "media_type": entry.media_type });
            return Ok(output::json(&tagged.into_iter().map(describe).collect())?);
        }
        let row = |(tag, entry): (&str, &Descriptor)| {
            let digest = self.long.then(|| entry.digest.to_string());
            [Text(tag.as_bytes()).to_string(), digest.unwrap_or_default()]
        };
        Ok(show::table(
            &tagged.into_iter().map(row).collect::<Vec<_>>(),
        )?)
    }
}
