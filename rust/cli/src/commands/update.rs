//! Updates without a registry: `delta` and `apply`, and `diff --transfer`.

use std::collections::HashMap;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use indicatif::HumanBytes;
use puzzlefs_delta::file::{self, Summary};
use puzzlefs_delta::{Error, Version};
use puzzlefs_image::Key;
use puzzlefs_rootfs::walk::Walk;
use puzzlefs_store::{Descriptor, Hold, ImageRef, Store};
use serde_json::{Value, json};

use super::look::path_object;
use crate::open::Keys;
use crate::output::{self, Text};

/// How many files `diff --transfer` names, unless it prints JSON.
const FILES_SHOWN: usize = 20;

#[derive(Subcommand)]
pub enum Command {
    /// Write the update from one image to another as a file
    #[command(after_help = "Examples:
  puzzlefs delta ./images:v1 v2 v1-v2.delta
  puzzlefs delta ./images:v1 v2 - | ssh host puzzlefs apply - /var/lib/images:v2")]
    Delta {
        /// The image that the receiver has, as DIR:TAG
        old: ImageRef,
        /// The new image, or only its tag if it is in the same directory
        new: String,
        /// Where the update goes, or - for standard output
        file: PathBuf,
        /// Do not depend on the receiver's version of zstd. Compressed chunks are then carried whole
        #[arg(long)]
        portable: bool,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        keys: Keys,
    },
    /// Make an image from the file that `delta` wrote, and from the older image
    #[command(after_help = "Examples:\n  puzzlefs apply v1-v2.delta /var/lib/images:v2")]
    Apply {
        /// The update, or - for standard input
        file: PathBuf,
        /// The new image, as DIR:TAG. DIR must have the old one, under any tag
        image: ImageRef,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        keys: Keys,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Delta {
                old,
                new,
                file,
                portable,
                json,
                keys,
            } => {
                let keys = keys.load()?;
                let (old, new) = (
                    Side::open(&old, &keys)?,
                    Side::open(&beside(&old, &new)?, &keys)?,
                );
                let write = |out: &mut dyn Write| -> Result<Summary> {
                    let mut out = BufWriter::new(out);
                    let summary =
                        file::write(&old.version, &new.version, &new.entry, portable, &mut out)?;
                    out.flush()?;
                    Ok(summary)
                };
                if file != Path::new("-") {
                    let summary = write_to(&file, write)
                        .with_context(|| format!("cannot write {}", file.display()))?;
                    return report(&summary, json);
                }
                ensure!(!json, "--json and - would both use standard output");
                ensure!(
                    !io::stdout().is_terminal(),
                    "a delta is not text; name a file, or use a pipe"
                );
                lines(&write(&mut output::stdout())?)
                    .iter()
                    .for_each(output::note);
                Ok(())
            }
            Self::Apply {
                file,
                image,
                json,
                keys,
            } => {
                let summary = apply(&file, &image, &keys.load()?)
                    .with_context(|| format!("cannot apply {}", file.display()))?;
                report(&summary, json)
            }
        }
    }
}

/// `DIR:TAG`, or a tag in the directory of `other`.
pub fn beside(other: &ImageRef, name: &str) -> Result<ImageRef> {
    Ok(match name.contains(':') {
        true => name.parse()?,
        false => ImageRef {
            dir: other.dir.clone(),
            tag: name.into(),
        },
    })
}

struct Side {
    entry: Descriptor,
    version: Version,
    _hold: Hold,
}

impl Side {
    fn open(image: &ImageRef, keys: &[Key]) -> Result<Self> {
        let (store, hold) = (Store::open(&image.dir)?, Hold::begin(&image.dir));
        let entry = store.resolve_image(&image.tag)?;
        Ok(Self {
            version: Version::open(&store, &entry.digest, keys)
                .with_context(|| format!("cannot open {image}"))?,
            _hold: hold.keep(&entry.digest),
            entry,
        })
    }
}

/// A regular file appears only when it is whole.
fn write_to(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<Summary>) -> Result<Summary> {
    if path.metadata().is_ok_and(|it| !it.is_file()) {
        return write(&mut File::create(path)?);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let mut builder = tempfile::Builder::new();
    let builder = builder.permissions(Permissions::from_mode(0o666));
    let mut file = builder.tempfile_in(path.parent().unwrap_or(&path))?;
    let summary = write(&mut file)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(summary)
}

fn apply(path: &Path, image: &ImageRef, keys: &[Key]) -> Result<Summary> {
    let mut input = match path == Path::new("-") {
        true => std::os::fd::AsFd::as_fd(&io::stdin())
            .try_clone_to_owned()?
            .into(),
        false => File::open(path)?,
    };
    // The index is at the end.
    if !input.metadata()?.is_file() {
        let mut copy = tempfile::tempfile().context("cannot make a temporary file")?;
        io::copy(&mut input, &mut copy)?;
        input = copy;
    }
    match file::apply(&input, image, keys) {
        Err(error @ Error::OtherZstd { .. }) => {
            Err(anyhow::anyhow!("{error}; write it again with --portable"))
        }
        result => Ok(result?),
    }
}

fn lines(summary: &Summary) -> [String; 4] {
    [
        format!("base:     {}", summary.base),
        format!("manifest: {}", summary.image),
        format!("size:     {}", HumanBytes(summary.len)),
        match &summary.zstd {
            Some(version) => format!(
                "needs:    zstd {version}, or one that compresses alike; --portable needs none"
            ),
            None => "needs:    no particular zstd".into(),
        },
    ]
}

fn report(summary: &Summary, json: bool) -> Result<()> {
    if !json {
        return Ok(lines(summary).iter().try_for_each(output::line)?);
    }
    let Summary {
        base,
        image,
        len,
        zstd,
    } = summary;
    Ok(output::json(
        &json!({"base": base, "manifest": image, "bytes": len, "zstd": zstd}),
    )?)
}

/// Says what a pull of `new` would fetch into a store that has `old`.
pub fn show_transfer(old: &ImageRef, new: &ImageRef, keys: &[Key], json: bool) -> Result<()> {
    let (old, new) = (Side::open(old, keys)?, Side::open(new, keys)?);
    let estimate = puzzlefs_delta::estimate(&old.version, &new.version)?;
    let shown =
        &estimate.files[..estimate
            .files
            .len()
            .min(if json { usize::MAX } else { FILES_SHOWN })];
    let mut paths = HashMap::<_, _>::from_iter(shown.iter().map(|(ino, _)| (*ino, Vec::new())));
    let mut walk = Walk::new(new.version.image().root(), b"");
    while let Some(step) = walk.next_name() {
        if let Some(path) = paths.get_mut(&step.inode.ino()).filter(|it| it.is_empty()) {
            path.extend(walk.path());
        }
    }
    if json {
        let describe = |(ino, bytes): &(u64, u64)| {
            let mut object = path_object(&paths[ino]);
            object["bytes"] = (*bytes).into();
            object
        };
        return Ok(output::json(&json!({
            "bytes": estimate.bytes,
            "metadata_bytes": estimate.metadata_bytes,
            "bytes_without_delta": estimate.plain_bytes,
            "files": Value::from_iter(shown.iter().map(describe)),
        }))?);
    }
    let row = |bytes, what: &dyn std::fmt::Display| {
        output::line(format_args!(
            "{:>11}  {what}",
            HumanBytes(bytes).to_string()
        ))
    };
    let (bytes, plain) = (HumanBytes(estimate.bytes), HumanBytes(estimate.plain_bytes));
    output::line(format_args!(
        "The update fetches about {bytes}, or {plain} without a delta."
    ))?;
    for (ino, bytes) in shown {
        row(*bytes, &Text(&paths[ino]))?;
    }
    if let rest @ [_, ..] = &estimate.files[shown.len()..] {
        row(
            rest.iter().map(|(_, bytes)| bytes).sum(),
            &format_args!("({} more files)", rest.len()),
        )?;
    }
    Ok(row(estimate.metadata_bytes, &"(metadata)")?)
}
