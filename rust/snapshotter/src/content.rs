//! Finding a layer's blob, of which `Apply` is told only the digest.
//!
//! containerd keeps its blobs beside its database, which it has open. So the caller's descriptors
//! lead there, for any root directory and also for the containerd that Docker or k3s starts.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use puzzlefs_store::Digest;

const DATABASE: &str = "io.containerd.metadata.v1.bolt/meta.db";
const BLOBS: &str = "io.containerd.content.v1.content/blobs/sha256";

pub struct ContentStore {
    given_root: Option<PathBuf>,
    /// The last caller and its root directory.
    found_root: Mutex<Option<(i32, PathBuf)>>,
}

impl ContentStore {
    pub fn new(given_root: Option<PathBuf>) -> Self {
        let found_root = Mutex::default();
        Self {
            given_root,
            found_root,
        }
    }

    pub fn open(&self, caller: Option<i32>, blob: &Digest) -> Result<File> {
        let root = self.given_root.clone().or_else(|| self.root_of(caller?));
        let root = root.context("cannot find containerd's files; pass --containerd-root")?;
        let path = root.join(BLOBS).join(blob.hex());
        File::open(&path).with_context(|| format!("cannot open {}", path.display()))
    }

    fn root_of(&self, caller: i32) -> Option<PathBuf> {
        let mut found = self
            .found_root
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if found.as_ref().is_none_or(|(pid, _)| *pid != caller) {
            let process = Path::new("/proc").join(caller.to_string());
            let descriptors = fs::read_dir(process.join("fd")).ok()?.flatten();
            let mut files = descriptors.filter_map(|entry| fs::read_link(entry.path()).ok());
            let database = files.find(|path| path.ends_with(DATABASE))?;
            let root = database.ancestors().nth(2)?.strip_prefix("/").ok()?;
            *found = Some((caller, process.join("root").join(root)));
        }
        found.as_ref().map(|(_, root)| root.clone())
    }
}
