//! `inspect`.

use std::collections::{BTreeMap, HashSet};
use std::io::Write;

use anyhow::Result;
use indicatif::HumanBytes;
use puzzlefs_host::DirStore;
use puzzlefs_image::{Blob, BlobRef, Digest, Encoding, Image};
use puzzlefs_store::{EncryptedImage, ImageRef, from_json};
use serde_json::{Value, json};

use super::{show, verity};
use crate::open;
use crate::output::{self, Text};

/// Describe an image: its digests, format, sizes and container config
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  puzzlefs inspect ./images:v1
  puzzlefs inspect --json ./images:v1 | jq .config.config.Env")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// Print JSON, with the whole config
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    keys: open::Keys,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let report = match self.keys.metadata(&self.image) {
            Ok((store, image)) => describe(&store, &image)?,
            Err(error) => {
                let (store, image) = open::without_key(&self.image, error)?;
                describe_encrypted(&store, &image)?
            }
        };
        if self.json {
            return Ok(output::json(&report)?);
        }
        let mut out = output::stdout();
        for (label, value) in lines(&report) {
            writeln!(out, "{:<18}{value}", format!("{label}:"))?;
        }
        Ok(out.flush()?)
    }
}

fn describe(store: &DirStore, image: &Image) -> Result<Value> {
    let mut kinds = BTreeMap::<_, u64>::new();
    let mut chunks = BTreeMap::<_, HashSet<_>>::new();
    for inode in image.inodes() {
        *kinds.entry(show::kind(inode.kind()).0).or_default() += 1;
        for extent in inode.pieces() {
            let encoding = match extent.chunk.encoding {
                Encoding::Raw => "raw",
                Encoding::Zstd => "zstd",
                Encoding::Codec(_) => "codec",
            };
            chunks
                .entry(encoding)
                .or_default()
                .insert(extent.chunk.digest);
        }
    }
    let chunks: BTreeMap<_, _> = chunks.iter().map(|(name, set)| (name, set.len())).collect();
    let manifest = *image.manifest_digest();
    let mut report = match image.key_id() {
        Some(&id) => describe_encrypted(
            store,
            &EncryptedImage::read(store, puzzlefs_store::Digest(manifest.0), id)?,
        )?,
        None => describe_blobs(store, manifest, &image.blobs()?)?,
    };
    let extensions = image.extensions().iter().map(|extension| {
        json!({ "digest": format!("sha256:{}", extension.digest), "required": extension.required })
    });
    let tree = json!({
        "generation": image.generation() as u8,
        "layers": image.layer_count(),
        "has_times": image.additions_version().is_some(),
        "needs_extensions": image.excludes_upstream(),
        "inodes": kinds,
        "file_bytes": image.totals().bytes,
        "chunks": chunks,
        "extensions": extensions.collect::<Value>(),
        "config": image.config().and_then(|config| from_json::<Value>(config).ok()),
    });
    for (key, value) in tree.as_object().into_iter().flatten() {
        report[key] = value.clone();
    }
    Ok(report)
}

fn describe_blobs(store: &DirStore, manifest: Digest, blobs: &[BlobRef]) -> Result<Value> {
    let sizes: Vec<_> = blobs
        .iter()
        .filter_map(|blob| Some(blob.open(store).ok()?.size()))
        .collect();
    Ok(json!({
        "manifest": format!("sha256:{manifest}"),
        "verity_digest": verity::manifest_digest(store, manifest)?.to_string(),
        "blobs": blobs.len(),
        "missing_blobs": blobs.len() - sizes.len(),
        "stored_bytes": sizes.iter().sum::<u64>(),
    }))
}

/// All that shows without the key.
fn describe_encrypted(store: &DirStore, image: &EncryptedImage) -> Result<Value> {
    let blobs = Vec::from_iter(image.blobs());
    let mut report = describe_blobs(store, image.digest.0.into(), &blobs)?;
    report["key_id"] = image.key_id.to_string().into();
    report["recipients"] = image.wrapped_keys().map(|(name, _)| name).collect();
    Ok(report)
}

/// The report for people.
fn lines(report: &Value) -> Vec<(&'static str, String)> {
    let size = |key: &str| HumanBytes(report[key].as_u64().unwrap_or(0));
    let counts = |key: &str| {
        let counts = report[key].as_object().into_iter().flatten();
        let counts: Vec<_> = counts
            .map(|(name, count)| format!("{count} {name}"))
            .collect();
        if counts.is_empty() {
            "none".into()
        } else {
            counts.join(", ")
        }
    };
    let times = if report["has_times"] == true {
        "with"
    } else {
        "without"
    };
    let mut lines = vec![
        ("Manifest", text(&report["manifest"])),
        ("fs-verity digest", text(&report["verity_digest"])),
    ];
    lines.extend(report.get("key_id").map(|id| ("Key ID", text(id))));
    let recipients = report["recipients"].as_array().into_iter().flatten();
    lines.extend(recipients.map(|name| ("Recipient", text(name))));
    let tree = [
        (
            "Format",
            format!("v{}, {times} times", report["generation"]),
        ),
        ("Layers", text(&report["layers"])),
        ("Inodes", counts("inodes")),
        ("File data", size("file_bytes").to_string()),
        ("Chunks", counts("chunks")),
    ];
    lines.extend(tree.into_iter().filter(|_| report.get("inodes").is_some()));
    lines.push((
        "Stored",
        format!("{} in {} blobs", size("stored_bytes"), report["blobs"]),
    ));
    if report["missing_blobs"] != 0 {
        lines.push(("Missing blobs", text(&report["missing_blobs"])));
    }
    for extension in report["extensions"].as_array().into_iter().flatten() {
        let need = if extension["required"] == true {
            "required"
        } else {
            "optional"
        };
        lines.push((
            "Extension",
            format!("{} ({need})", text(&extension["digest"])),
        ));
    }
    let config = &report["config"];
    if let (Some(os), Some(architecture)) = (config.get("os"), config.get("architecture")) {
        lines.push(("Platform", format!("{}/{}", text(os), text(architecture))));
    }
    for key in ["Entrypoint", "Cmd", "User", "WorkingDir", "Env", "Labels"] {
        let value = &config["config"][key];
        if !value.is_null() {
            lines.push((key, text(value)));
        }
    }
    lines
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => Text(text.as_bytes()).to_string(),
        other => output::safe_json(&other.to_string()),
    }
}
