//! `tags`.

use std::path::PathBuf;

use anyhow::Result;
use puzzlefs_store::{Entry, Store};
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
        let entries = Store::open(&self.dir)?.list()?;
        let mut tagged: Vec<(String, &Entry)> = entries
            .iter()
            .filter_map(|entry| Some((entry.tag()?, entry)))
            .collect();
        tagged.sort_by(|a, b| a.0.cmp(&b.0));
        if self.json {
            let describe = |(tag, entry): (_, &Entry)| json!({ "tag": tag, "manifest": digest(entry), "media_type": entry.media_type() });
            return Ok(output::json(&tagged.into_iter().map(describe).collect())?);
        }
        let row = |(tag, entry): (String, &Entry)| {
            let digest = self.long.then(|| digest(entry));
            [tag, digest.unwrap_or_default()].map(|it| Text(it.as_bytes()).to_string())
        };
        Ok(show::table(
            &tagged.into_iter().map(row).collect::<Vec<_>>(),
        )?)
    }
}

/// A SHA-256 is shown in its usual form, however it is written.
fn digest(entry: &Entry) -> String {
    let known = entry.descriptor();
    known.map_or_else(|_| entry.digest(), |it| it.digest.to_string())
}
