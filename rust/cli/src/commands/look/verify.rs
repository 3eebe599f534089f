//! `verify`.

use std::collections::{BTreeMap, HashMap};
use std::convert::Infallible;
use std::io::Write;

use anyhow::{Result, bail};
use puzzlefs_host::{DirStore, Hasher, parallel, read_chunk};
use puzzlefs_image::{BlobFault, BlobRef, Check, Chunk, Digest, Error, Extent, Image, Role};
use puzzlefs_rootfs::walk::Walk;
use puzzlefs_store::{EncryptedImage, ImageRef};
use serde_json::{Value, json};

use super::show;
use crate::open::{self, Contents};
use crate::output::{self, Text};
use crate::progress;

/// Check every blob of an image, and name the files that a bad one hurts
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  puzzlefs verify ./images:v1
  puzzlefs verify --digest HEX ./images:v1")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trust: open::Trust,
}

/// A blob that cannot be used, and the paths that cannot be read for it.
struct Problem {
    role: Role,
    fault: BlobFault,
    paths: Vec<Vec<u8>>,
}

#[derive(Default)]
struct Report {
    blobs: usize,
    /// The image is encrypted, and its blobs were only hashed.
    lacks_key: bool,
    problems: BTreeMap<Digest, Problem>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut report = Report::default();
        match self.trust.open(&self.image) {
            Ok(contents) => report.check(&contents)?,
            Err(error) => match open::blob_error(&error) {
                Some(cause) => report.add(cause.clone())?.paths.push(b"/".into()),
                None => {
                    let (store, image) = open::without_key(&self.image, error)?;
                    report.check_names(&store, &image, self.trust.demands_verity()?)?;
                }
            },
        }
        if self.json {
            output::json(&report.json())?;
        } else {
            report.print(&self.image)?;
        }
        match report.problems.len() {
            0 => Ok(()),
            count => bail!(
                "{} has bad blobs ({count}); build or pull it again to repair them",
                self.image
            ),
        }
    }
}

impl Report {
    fn check(&mut self, contents: &Contents) -> Result<()> {
        let image = contents.image();
        let blobs = image.blobs()?;
        self.blobs = blobs.len();
        // Opening has checked the rest of the metadata.
        let unread = |blob: &&BlobRef| matches!(blob.role, Role::Config | Role::Extension);
        for blob in blobs.iter().filter(unread) {
            if let Err(error) = open::load(contents.store(), blob) {
                self.add(error)?;
            }
        }

        let chunks: Vec<_> = furthest_extents(image).into_values().collect();
        let bar = progress::items("Checking", chunks.len() as u64);
        let read = |extent: &Extent| match extent.is_hole() {
            true if image.key_id().is_some() => Ok(()),
            // No mount of ours reads it, but upstream's does.
            true => read_chunk(contents.store(), &extent.chunk, None).map(drop),
            false => extent.slice(&contents.chunk(&extent.chunk)?).map(drop),
        };
        let Ok(errors) = parallel::map(parallel::cpus(), &chunks, |extent| {
            bar.inc(1);
            Ok::<_, Infallible>(read(extent).err().map(Box::new))
        });
        for error in errors.into_iter().flatten() {
            self.add(*error)?;
        }
        if !self.problems.is_empty() {
            self.blame(image);
        }
        Ok(())
    }

    /// Only the encrypted metadata has the chunks' fs-verity digests, so here every blob is hashed.
    fn check_names(
        &mut self,
        store: &DirStore,
        image: &EncryptedImage,
        demands_verity: bool,
    ) -> Result<()> {
        let blobs = Vec::from_iter(image.blobs());
        (self.blobs, self.lacks_key) = (blobs.len(), true);
        let check = if demands_verity {
            Check::Verity(None)
        } else {
            Check::Sha256
        };
        let bar = progress::items("Checking", blobs.len() as u64);
        let Ok(errors) = parallel::map(parallel::cpus(), &blobs, |blob| {
            bar.inc(1);
            Ok::<_, Infallible>(blob.load(store, &mut Hasher, &check).err().map(Box::new))
        });
        errors
            .into_iter()
            .flatten()
            .try_for_each(|error| self.add(*error).map(drop))
    }

    fn add(&mut self, error: Error) -> Result<&mut Problem> {
        let Error::Blob {
            digest,
            role,
            fault,
        } = error
        else {
            return Err(error.into());
        };
        let paths = Vec::new();
        Ok(self
            .problems
            .entry(digest)
            .or_insert(Problem { role, fault, paths }))
    }

    fn blame(&mut self, image: &Image) {
        let mut walk = Walk::new(image.root(), b"");
        while let Some(step) = walk.next_name() {
            for extent in step.inode.pieces() {
                if let Some(Problem { paths, .. }) = self.problems.get_mut(&extent.chunk.digest)
                    && paths.last().is_none_or(|last| last != walk.path())
                {
                    paths.push(walk.path().into());
                }
            }
        }
    }

    fn print(&self, image: &ImageRef) -> std::io::Result<()> {
        let mut out = output::stdout();
        for (digest, Problem { role, fault, paths }) in &self.problems {
            writeln!(out, "{role} blob {digest} {fault}")?;
            for path in paths {
                writeln!(out, "  {}", Text(path))?;
            }
        }
        if self.problems.is_empty() {
            let limit = if self.lacks_key {
                "; without the key, none was decrypted"
            } else {
                ""
            };
            writeln!(out, "{image}: all {} blobs are intact{limit}", self.blobs)?;
        }
        out.flush()
    }

    fn json(&self) -> Value {
        let problems = self.problems.iter().map(|(digest, problem)| {
            json!({
                "blob": format!("sha256:{digest}"),
                "role": problem.role.to_string(),
                "missing": problem.fault == BlobFault::Missing,
                "fault": problem.fault.to_string(),
                "files": problem.paths.iter().map(|path| show::path_object(path)).collect::<Value>(),
            })
        });
        json!({
            "ok": self.problems.is_empty(),
            "blobs": self.blobs,
            "lacks_key": self.lacks_key,
            "problems": problems.collect::<Value>(),
        })
    }
}

/// For each chunk, the extent that reaches furthest into it.
fn furthest_extents(image: &Image) -> HashMap<Chunk, Extent> {
    let mut furthest = HashMap::new();
    for extent in image.inodes().flat_map(|inode| inode.pieces()) {
        let best = furthest.entry(extent.chunk).or_insert(extent);
        if extent.offset + extent.len > best.offset + best.len {
            *best = extent;
        }
    }
    furthest
}
