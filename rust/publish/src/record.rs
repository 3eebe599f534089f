//! Finding out which chunks a container reads as it starts.

use std::collections::HashSet;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use puzzlefs_fuse::{Audience, Config, Server, Volume};
use puzzlefs_host::DirStore;
use puzzlefs_image::{OpenError, Store};
use puzzlefs_mount::Purpose;
use puzzlefs_rootfs::log::log;
use puzzlefs_store::Digest;
use serde_json::Value;

use crate::sandbox;

/// How to start the image, to see what it reads.
#[derive(Clone, Debug)]
pub struct Recording {
    /// In place of the image's `Cmd`, unless it is empty.
    pub command: Vec<String>,
    /// A container that still runs after this counts as started, and is killed.
    pub duration: Duration,
}

impl Recording {
    /// Fails if it cannot be made on this machine.
    pub(crate) fn check(&self) -> Result<()> {
        ensure!(
            rustix::process::geteuid().is_root(),
            "recording runs a container, which needs root"
        );
        sandbox::runtime().map(drop)
    }

    /// Runs the image `manifest` of the store in `dir`. Returns the chunks in the order of first use.
    pub(crate) fn make(&self, dir: &Path, manifest: Digest, config: &Value) -> Result<Vec<Digest>> {
        let opened = Arc::<Mutex<Vec<Digest>>>::default();
        let take = || std::mem::take(&mut *opened.lock().unwrap_or_else(PoisonError::into_inner));
        let mut options = puzzlefs_mount::Options::default();
        options.set(b"oci_root_dir", Some(dir.as_os_str().as_bytes()))?;
        options.set(b"image_manifest", Some(manifest.hex().as_bytes()))?;
        let store = Watched {
            store: DirStore::open(dir)?,
            opened: opened.clone(),
        };
        let volume = Arc::new(Volume::open(&options, Purpose::Mount, store, log)?);
        // The metadata is fetched in any case.
        take();

        let point = dir.join("recorded");
        std::fs::create_dir_all(&point)?;
        let for_all = Config {
            audience: Audience::Everyone,
            ..Config::default()
        };
        let mut server =
            Server::mount(volume, &point, &for_all).context("cannot mount the image")?;
        let mut unmounter = server.unmounter();
        thread::Builder::new().spawn(move || server.run())?;
        let outcome = sandbox::run(&point, &dir.join("bundle"), config, self);
        outcome.and(unmounter.unmount().context("cannot unmount the image"))?;

        let (mut chunks, mut seen) = (take(), HashSet::new());
        chunks.retain(|chunk| seen.insert(*chunk));
        Ok(chunks)
    }
}

struct Watched {
    store: DirStore,
    opened: Arc<Mutex<Vec<Digest>>>,
}

impl Store for Watched {
    type Blob = <DirStore as Store>::Blob;

    fn open_index(&self) -> Result<Self::Blob, OpenError> {
        self.store.open_index()
    }

    fn open_blob(&self, digest: &puzzlefs_image::Digest) -> Result<Self::Blob, OpenError> {
        self.opened
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(Digest(digest.0));
        self.store.open_blob(digest)
    }
}
