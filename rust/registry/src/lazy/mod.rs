//! A store that fetches each chunk when it is first read.
//!
//! A chunk is *missing*, then *claimed* by the thread that fetches it, then *fresh* in memory, and
//! at last in the store. [`fetch`] takes the first steps and [`save`] the last, so that no reader
//! waits for the disk. The lock order is `saving`, then `state`.

mod ahead;
mod fetch;
mod save;

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use puzzlefs_host::{DirStore, FileBlob, errno_of, hole_blob};
use puzzlefs_image::{Errno, OpenError, Selector, Store};
use puzzlefs_store::{Hold, REF_NAME, to_json};
use rustix::fs::{MemfdFlags, memfd_create};

use crate::local::{check_tag, open_store};
use crate::remote::Remote;
use crate::{Digest, Error, Options, Reference};

/// A local store, with the rest of one image behind it in a registry. Clones share all.
///
/// Fetched chunks stay in the store, and the image gets its tag when the last has arrived. Garbage
/// collection leaves them alone while this lives. Do not fork with it: it has threads.
#[derive(Clone)]
pub struct LazyStore(Arc<Owner>);

/// Unlike [`Shared`], no thread of ours keeps it alive.
struct Owner(Arc<Shared>);

struct Shared {
    remote: Remote,
    store: puzzlefs_store::Store,
    local: DirStore,
    tag: String,
    /// What the tag named at the start. If that changes, someone else has taken the tag over.
    replaces: Option<Digest>,
    /// The image's chunks in the order of its files, and the index of each.
    chunks: Vec<Digest>,
    indexes: HashMap<Digest, usize>,
    state: Mutex<State>,
    changed: Condvar,
    saving: Mutex<()>,
    report: Box<dyn Fn(&Error) + Send + Sync>,
    _hold: Hold,
}

#[derive(Default)]
struct State {
    missing: HashSet<Digest>,
    /// The missing chunks that some thread is fetching.
    claimed: HashSet<Digest>,
    /// The chunks that were fetched for this mount, which show where reading is sequential.
    fetched: HashSet<Digest>,
    fresh: HashMap<Digest, Arc<[u8]>>,
    fresh_len: usize,
    /// The blobs of the store that had their digests, and what their files were like then.
    intact: HashMap<Digest, Stamp>,
    has_saver: bool,
    /// From the arrival of the last chunk until the attempt to set the tag has ended.
    is_finishing: bool,
    is_tag_settled: bool,
    /// Until then the bases of deltas stay. An engine drops the old image as soon as its tag moves.
    bases: Vec<Hold>,
}

/// A file's inode number, length and time of change.
type Stamp = (u64, u64, i64, i64);

impl LazyStore {
    /// Fetches the metadata of `source` into `dir`. The image is to become `tag`.
    ///
    /// A reader sees only `EIO` when a chunk cannot be fetched; `report` is told the cause.
    pub fn open(
        source: &Reference,
        dir: &Path,
        tag: &str,
        options: &Options,
        report: impl Fn(&Error) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        check_tag(dir, tag)?;
        let mut remote = Remote::in_registry(source, options)?;
        let store = puzzlefs_store::Store::create(std::path::absolute(dir).unwrap_or(dir.into()))?;
        let hold = Hold::begin(dir);
        let writer = store.writer()?;
        let chunks = remote.fetch_metadata(&writer)?.chunks;
        // No read asks for the blob of holes, and the image is not whole without it.
        for blob in chunks.iter().filter_map(|it| hole_blob(&it.0.into())) {
            writer.put(blob)?;
            writer.flush()?;
        }
        let missing = chunks
            .iter()
            .filter(|chunk| !store.blob_path(chunk).exists());
        let hold_base = |base| Hold::begin(dir).keep(base);
        let state = State {
            bases: remote.bases().map(hold_base).collect(),
            missing: missing.copied().collect(),
            ..State::default()
        };
        let shared = Shared {
            _hold: hold.keep(&remote.entry.digest),
            local: open_store(dir)?,
            tag: tag.into(),
            replaces: store.resolve(tag).ok().map(|entry| entry.digest),
            indexes: chunks.iter().copied().zip(0..).collect(),
            chunks,
            state: Mutex::new(state),
            changed: Condvar::new(),
            saving: Mutex::new(()),
            report: Box::new(report),
            remote,
            store,
        };
        shared.save()?;
        Ok(Self(Arc::new(Owner(Arc::new(shared)))))
    }

    /// Selects the image in this store, where it may not have its tag yet.
    pub fn selector(&self) -> Selector<'static> {
        Selector::Manifest(self.shared().remote.entry.digest.0.into())
    }

    /// Whether the blob can be opened without waiting for the registry.
    pub fn is_at_hand(&self, blob: &puzzlefs_image::Digest) -> bool {
        let (shared, blob) = (self.shared(), Digest(blob.0));
        let state = shared.state();
        if state.fresh.contains_key(&blob) {
            return !state.is_finishing;
        }
        let is_claimed = state.claimed.contains(&blob);
        drop(state);
        !is_claimed && shared.is_intact(&blob)
    }

    fn shared(&self) -> &Arc<Shared> {
        &self.0.0
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if let Err(error) = self.0.save() {
            (self.0.report)(&error);
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn state_after(&self, must_wait: impl FnMut(&mut State) -> bool) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_while(self.state(), must_wait);
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the store has the chunk undamaged. It is hashed once, and again if its file changes.
    fn is_intact(&self, chunk: &Digest) -> bool {
        let Ok(file) = self.store.blob_path(chunk).symlink_metadata() else {
            return false;
        };
        let stamp = (file.ino(), file.len(), file.ctime(), file.ctime_nsec());
        if self.state().intact.get(chunk) == Some(&stamp) {
            return true;
        }
        let is_intact = file.is_file() && self.store.read(chunk).is_ok();
        self.state()
            .intact
            .extend(is_intact.then_some((*chunk, stamp)));
        is_intact
    }

    /// Like [`is_intact`](Self::is_intact), and notes a chunk that has to be fetched again.
    fn check(&self, chunk: &Digest) -> bool {
        let is_intact = self.is_intact(chunk);
        let mut state = self.state();
        if !is_intact && !state.fresh.contains_key(chunk) {
            state.missing.insert(*chunk);
        }
        is_intact
    }
}

impl Store for LazyStore {
    type Blob = FileBlob;

    /// The image has its tag here from the start, so that a mount finds its signatures.
    fn open_index(&self) -> Result<FileBlob, OpenError> {
        let Shared {
            store, remote, tag, ..
        } = &**self.shared();
        let mut entries = store.entries().unwrap_or_default();
        entries.retain(|entry| entry.tag() != Some(tag));
        let mut entry = remote.entry.clone();
        entry.annotations.insert(REF_NAME.into(), tag.clone());
        entries.push(entry);
        let index = to_json(&serde_json::json!({"schemaVersion": 2, "manifests": entries}));
        FileBlob::new(in_memory(&index).map_err(|error| errno_of(&error))?)
    }

    fn open_blob(&self, digest: &puzzlefs_image::Digest) -> Result<FileBlob, OpenError> {
        let shared = self.shared();
        let index = shared.indexes.get(&Digest(digest.0));
        match index.map_or(Ok(None), |&index| shared.ensure(index)) {
            Ok(None) => shared.local.open_blob(digest),
            Ok(Some(fresh)) => FileBlob::new(in_memory(&fresh).map_err(|error| errno_of(&error))?),
            Err(error) => {
                (shared.report)(&error);
                Err(Errno::EIO.into())
            }
        }
    }
}

fn in_memory(bytes: &[u8]) -> io::Result<File> {
    let mut file = File::from(memfd_create("puzzlefs", MemfdFlags::CLOEXEC)?);
    file.write_all(bytes)?;
    Ok(file)
}
