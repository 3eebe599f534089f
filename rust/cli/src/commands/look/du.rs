//! `du`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanBytes;
use puzzlefs_store::{Digest, Store};
use serde_json::{Value, json};

use super::show;
use crate::output::{self, Text};

/// Show what each tag costs on disk, and what it shares with the others
#[derive(clap::Args)]
#[command(after_help = "\
OWN is what `rm` and `gc` of that tag alone would free.

Examples:
  puzzlefs du ./images")]
pub struct Args {
    /// The image directory
    dir: PathBuf,
    /// Print JSON, with sizes in bytes
    #[arg(long)]
    json: bool,
}

/// Sums of blobs' lengths.
struct Usage {
    /// Each tag, or none for the untagged entries, with its own and its shared bytes.
    tags: Vec<(Option<String>, u64, u64)>,
    unused: u64,
    total: u64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let usage = measure(&Store::open(&self.dir)?)?;
        if self.json {
            let tags = usage.tags.iter().map(|(tag, own, shared)| {
                json!({ "tag": tag, "bytes": own + shared, "own_bytes": own, "shared_bytes": shared })
            });
            return Ok(output::json(&json!({
                "tags": tags.collect::<Value>(),
                "unused_bytes": usage.unused,
                "total_bytes": usage.total,
            }))?);
        }
        let size = |bytes| HumanBytes(bytes).to_string();
        let mut rows = vec![["TAG", "SIZE", "OWN", "SHARED"].map(String::from)];
        for (tag, own, shared) in usage.tags {
            let tag = tag.map_or("(untagged)".into(), |tag| Text(tag.as_bytes()).to_string());
            rows.push([tag, size(own + shared), size(own), size(shared)]);
        }
        for (label, bytes) in [("(unused)", usage.unused), ("(total)", usage.total)] {
            rows.push([label.into(), size(bytes), String::new(), String::new()]);
        }
        Ok(show::table(&rows)?)
    }
}

fn measure(store: &Store) -> Result<Usage> {
    let mut needs = BTreeMap::<_, HashSet<Digest>>::new();
    for entry in store.entries()? {
        let blobs = store.blobs_of(&entry)?;
        needs
            .entry(entry.tag().map(String::from))
            .or_default()
            .extend(blobs);
    }
    let mut users = HashMap::<_, u32>::new();
    for blob in needs.values().flatten() {
        *users.entry(*blob).or_default() += 1;
    }
    let sizes: HashMap<Digest, u64> = store.blobs()?.into_iter().collect();
    let cost = |(tag, blobs): (_, HashSet<_>)| {
        let sum = |own| {
            let chosen = blobs.iter().filter(|blob| (users[*blob] == 1) == own);
            chosen.filter_map(|blob| sizes.get(blob)).sum()
        };
        (tag, sum(true), sum(false))
    };
    let untagged = sizes.iter().filter(|(blob, _)| !users.contains_key(blob));
    let mounted = store.mounted_blobs(untagged.clone().map(|(blob, _)| *blob));
    let mounted = mounted.unwrap_or_default();
    let unused = untagged.filter(|(blob, _)| !mounted.contains(blob));
    Ok(Usage {
        unused: unused.map(|(_, size)| size).sum(),
        total: sizes.values().sum(),
        tags: needs.into_iter().map(cost).collect(),
    })
}
