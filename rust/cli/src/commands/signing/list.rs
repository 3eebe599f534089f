//! `signatures`

use anyhow::Result;
use puzzlefs_store::{ImageRef, Signatures, Store};
use puzzlefs_trust::{Delegation, ImageSignature, Uses, split_annotation};
use serde_json::{Value, json};

use crate::calendar;
use crate::commands::ext::delegation;
use crate::output;

/// List an image's signatures; `verify -o image_key=HEX` says whether one counts
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  puzzlefs signatures ./images:v1")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

struct Row<'a> {
    signature: ImageSignature<'a>,
    delegation: Option<Delegation<'a>>,
    state: &'static str,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut entry = Store::open(&self.image.dir)?.resolve_image(&self.image.tag)?;
        let signatures = Signatures::take(&mut entry.annotations);
        let rows = signatures.values().filter_map(Row::new);
        let mut rows = Vec::from_iter(rows.filter(|it| it.signature.manifest.0 == entry.digest.0));
        rows.sort_by_key(|row| (row.signature.name.as_str(), row.signature.key));
        if self.json {
            return Ok(output::json(&rows.iter().map(Row::json).collect())?);
        }
        Ok(rows.iter().try_for_each(|row| output::line(row.text()))?)
    }
}

impl<'a> Row<'a> {
    fn new(annotation: &'a str) -> Option<Self> {
        let (signature, line) = split_annotation(annotation.as_bytes());
        let signature = ImageSignature::parse(signature)?;
        let delegation = line.and_then(Delegation::parse);
        let is_sound = |it: &Delegation| {
            it.key == signature.key && it.uses.include(Uses::Images) && it.holds()
        };
        let state = match &delegation {
            _ if !signature.holds() => "damaged",
            None if line.is_some() => "damaged",
            Some(it) if !is_sound(it) => "damaged",
            Some(it) if it.expires <= calendar::now() => "expired",
            _ => "valid",
        };
        Some(Self {
            signature,
            delegation,
            state,
        })
    }

    fn json(&self) -> Value {
        json!({
            "key": hex::encode(self.signature.key),
            "name": self.signature.name.as_str(),
            "state": self.state,
            "root": self.delegation.map(|it| hex::encode(it.root)),
            "expires": self.delegation.map(|it| it.expires),
        })
    }

    fn text(&self) -> String {
        let (key, name) = (hex::encode(self.signature.key), self.signature.name);
        let mut text = format!("{}: {}, by {key}", name.as_str(), self.state);
        if let Some(it) = &self.delegation {
            text += &format!("\n  for {}", delegation::describe(it));
        }
        text
    }
}
