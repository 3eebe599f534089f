//! A store that fetches each chunk when it is first read.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use puzzlefs_host::DirStore;
use puzzlefs_image::{Errno, OpenError, Role, Selector, Store};

use crate::remote::{Observer, Remote};
use crate::{Digest, Error, Options, Reference};

/// The most chunks that are fetched ahead of a reader.
const MAX_READ_AHEAD: usize = 32;

/// A local store, with the rest of one image behind it in a registry.
///
/// Fetched chunks stay in the store, and the image gets its tag when the last has arrived. No
/// garbage collection runs while this lives. Do not fork with it: both sides would clean up.
pub struct LazyStore {
    remote: Remote,
    tag: String,
    /// What the tag named at the start. If that changes, someone else has taken the tag over.
    replaces: Option<Digest>,
    /// The image's chunks in the order of its files, and the index of each.
    chunks: Vec<Digest>,
    indexes: HashMap<Digest, usize>,
    state: Mutex<State>,
    fetch_ended: Condvar,
    report: Box<dyn Fn(&Error) + Send + Sync>,
}

#[derive(Default)]
struct State {
    missing: HashSet<Digest>,
    /// The missing chunks that some thread is fetching.
    claimed: HashSet<Digest>,
    /// The chunks that were fetched for this mount, which show where reading is sequential.
    fetched: HashSet<Digest>,
}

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
        let (remote, contents) = Remote::open(source, dir, tag, options)?;
        let (store, chunks) = (remote.writer.store(), contents.chunks);
        // No read asks for the blob of holes, and the image is not whole without it.
        for blob in chunks
            .iter()
            .filter_map(|it| puzzlefs_host::hole_blob(&it.0.into()))
        {
            remote.writer.put(blob)?;
            remote.writer.flush()?;
        }
        let missing = chunks
            .iter()
            .filter(|chunk| !store.blob_path(chunk).exists());
        let missing: HashSet<_> = missing.copied().collect();
        if missing.is_empty() {
            remote.writer.tag(tag, &remote.entry)?;
        }
        Ok(Self {
            tag: tag.into(),
            replaces: store.resolve(tag).ok().map(|entry| entry.digest),
            indexes: chunks.iter().copied().zip(0..).collect(),
            chunks,
            state: Mutex::new(State {
                missing,
                ..State::default()
            }),
            fetch_ended: Condvar::new(),
            report: Box::new(report),
            remote,
        })
    }

    /// Selects the image in this store, where it may not have its tag yet.
    pub fn selector(&self) -> Selector<'static> {
        Selector::Manifest(self.remote.entry.digest.0.into())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes sure that the chunk at `index` is in the store.
    fn ensure(&self, index: usize) -> Result<(), Error> {
        let chunk = self.chunks[index];
        let is_claimed = |state: &mut State| state.claimed.contains(&chunk);
        let waited = self.fetch_ended.wait_while(self.state(), is_claimed);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        if !state.missing.contains(&chunk) {
            return Ok(());
        }
        // A reader that has gone through many chunks in order is likely to go on.
        let behind = self.chunks[..index].iter().rev().take(2 * MAX_READ_AHEAD);
        let ahead = behind
            .take_while(|chunk| state.fetched.contains(chunk))
            .count()
            / 2;
        let mut claim = self.chunks[index..self.chunks.len().min(index + 1 + ahead)].to_vec();
        claim.retain(|chunk| state.missing.contains(chunk) && state.claimed.insert(*chunk));
        drop(state);

        // Another process may have brought some of them.
        let store = self.remote.writer.store();
        let (present, absent): (Vec<_>, Vec<_>) =
            claim.iter().partition(|c| store.blob_path(c).exists());
        let fetch = Fetch {
            store: self,
            arrived: Mutex::new(present),
        };
        let result = self.remote.fetch(&absent, Role::Chunk, &fetch);
        let flushed = self.remote.writer.flush();
        let mut arrived = fetch
            .arrived
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        arrived.retain(|_| flushed.is_ok());
        self.release(&claim, &arrived);
        flushed?;
        // A failure further ahead is for whoever reads there.
        if arrived.contains(&chunk) {
            Ok(())
        } else {
            result
        }
    }

    fn release(&self, claim: &[Digest], arrived: &[Digest]) {
        let mut state = self.state();
        let was_whole = state.missing.is_empty();
        for chunk in claim {
            state.claimed.remove(chunk);
        }
        for chunk in arrived {
            state.missing.remove(chunk);
            state.fetched.insert(*chunk);
        }
        self.fetch_ended.notify_all();
        // The lock is kept, so that no read of the last chunk returns before the tag is there.
        if !was_whole && state.missing.is_empty() {
            self.set_tag();
        }
    }

    fn set_tag(&self) {
        let writer = &self.remote.writer;
        let current = writer
            .store()
            .resolve(&self.tag)
            .ok()
            .map(|entry| entry.digest);
        if current == self.replaces
            && let Err(error) = writer.tag(&self.tag, &self.remote.entry)
        {
            (self.report)(&error.into());
        }
    }
}

struct Fetch<'a> {
    store: &'a LazyStore,
    arrived: Mutex<Vec<Digest>>,
}

impl Observer for Fetch<'_> {
    fn wants(&self, chunk: &Digest) -> bool {
        self.store.state().missing.contains(chunk)
    }

    fn arrived(&self, blob: &Digest) -> Result<(), Error> {
        self.arrived
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(*blob);
        Ok(())
    }
}

impl Store for LazyStore {
    type Blob = <DirStore as Store>::Blob;

    fn open_index(&self) -> Result<Self::Blob, OpenError> {
        self.remote.local.open_index()
    }

    fn open_blob(&self, digest: &puzzlefs_image::Digest) -> Result<Self::Blob, OpenError> {
        if let Some(&index) = self.indexes.get(&Digest(digest.0))
            && let Err(error) = self.ensure(index)
        {
            (self.report)(&error);
            return Err(Errno::EIO.into());
        }
        self.remote.local.open_blob(digest)
    }
}
