//! Adding blobs and tags.
//!
//! Syncing blobs one by one would cost more than the rest of a build. So they are written into a
//! staging directory, and a whole batch is synced and then moved into place.

use std::{
    collections::HashSet,
    fs::{self, File, Permissions},
    io::{Read, Write},
    os::unix::fs::PermissionsExt,
    sync::{Mutex, MutexGuard, PoisonError, RwLock},
};

use rustix::fs::{Advice, Mode, OFlags};
use sha2::{Digest as _, Sha256};
use tempfile::TempDir;

use crate::{
    Descriptor, Digest, Error, REF_NAME, Result, Store, error::Context, index::IndexFile,
    reference::check_tag,
};

/// Staging directories lie among the blobs, the only place sure to be on their file system.
pub(crate) const STAGING_PREFIX: &str = ".staging-";

/// A batch is flushed at this size, which bounds the work that an interruption loses.
const BATCH_BYTES: u64 = 256 << 20;

/// Up to this many blobs are synced singly, which does not wait for other programs' writes.
const SMALL_BATCH: usize = 32;

#[derive(Debug, Default)]
struct Batch {
    digests: HashSet<Digest>,
    bytes: u64,
    /// A blob that was promised could not be stored, so no tag may follow.
    failed: bool,
}

/// Adds blobs and tags to a [`Store`], from any number of threads.
///
/// No garbage collection runs while it lives. Dropping it discards blobs that were not flushed.
#[derive(Debug)]
pub struct Writer {
    store: Store,
    staging: TempDir,
    staging_dir: File,
    /// Holds the shared lock.
    blob_dir: File,
    /// Held for all of a flush, and taken before `gate`.
    flushing: Mutex<()>,
    /// Shared while a blob is staged and exclusive as a flush begins, which so takes only whole blobs.
    gate: RwLock<()>,
    batch: Mutex<Batch>,
}

impl Writer {
    pub(crate) fn new(store: Store) -> Result<Self> {
        let blobs = store.blob_dir();
        let blob_dir = File::open(blobs).context("open", blobs)?;
        blob_dir.lock_shared().context("lock", blobs)?;
        store.mark_if_shared();
        let staging = TempDir::with_prefix_in(STAGING_PREFIX, blobs).context("write in", blobs)?;
        Ok(Self {
            staging_dir: File::open(staging.path()).context("open", staging.path())?,
            staging,
            blob_dir,
            store,
            flushing: Mutex::default(),
            gate: RwLock::default(),
            batch: Mutex::default(),
        })
    }

    /// The store that is being written.
    pub fn store(&self) -> &Store {
        &self.store
    }

    fn batch(&self) -> MutexGuard<'_, Batch> {
        self.batch.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the blob was put, or is in the store and intact. This reads and hashes it.
    pub fn has(&self, digest: &Digest) -> bool {
        let staged = self.batch().digests.contains(digest);
        staged || self.store.read(digest).is_ok()
    }

    /// Adds a blob, or replaces a damaged one. Readers see it after the next [`flush`](Self::flush).
    pub fn put(&self, bytes: &[u8]) -> Result<Digest> {
        let digest = Digest::of(bytes);
        self.stage(&digest, bytes)?;
        Ok(digest)
    }

    /// Like [`put`](Self::put), but refuses bytes that do not have the `expected` digest.
    pub fn put_expected(&self, expected: &Digest, bytes: &[u8]) -> Result<()> {
        let (expected, actual) = (*expected, Digest::of(bytes));
        if actual != expected {
            return Err(Error::WrongDigest { expected, actual });
        }
        self.stage(&expected, bytes)
    }

    /// Like [`put`](Self::put), and describes the blob.
    pub fn put_as(&self, media_type: &str, bytes: &[u8]) -> Result<Descriptor> {
        let digest = self.put(bytes)?;
        Ok(Descriptor::new(media_type, digest, bytes.len() as u64))
    }

    /// Like [`put_expected`](Self::put_expected), for a blob that is too large to hold in memory.
    pub fn put_from(&self, expected: &Digest, mut content: impl Read) -> Result<()> {
        let path = self.store.blob_path(expected);
        let mut builder = tempfile::Builder::new();
        let file = builder.permissions(Permissions::from_mode(0o644));
        let mut file = file.tempfile_in(&self.staging).context("write", &path)?;
        let (mut sha256, mut buffer) = (Sha256::new(), vec![0; 256 << 10]);
        while let len @ 1.. = content.read(&mut buffer).context("write", &path)? {
            sha256.update(&buffer[..len]);
            file.write_all(&buffer[..len]).context("write", &path)?;
        }
        let (expected, actual) = (*expected, Digest(sha256.finalize().into()));
        if actual != expected {
            return Err(Error::WrongDigest { expected, actual });
        }
        let _held = (self.flushing.lock(), self.gate.write());
        let staged = self.staging.path().join(expected.hex());
        file.persist(staged).context("write", &path)?;
        self.batch().digests.insert(expected);
        Ok(())
    }

    fn stage(&self, digest: &Digest, bytes: &[u8]) -> Result<()> {
        if self.is_stored(digest, bytes) {
            return Ok(());
        }
        let gate = self.gate.read();
        let full = {
            let mut batch = self.batch();
            if !batch.digests.insert(*digest) {
                return Ok(());
            }
            batch.bytes += bytes.len() as u64;
            let full = batch.bytes >= BATCH_BYTES;
            batch.bytes %= BATCH_BYTES;
            full
        };
        if let Err(cause) = self.write_staged(digest, bytes) {
            let mut batch = self.batch();
            batch.digests.remove(digest);
            batch.failed = true;
            return Err(cause).context("write", &self.store.blob_path(digest));
        }
        drop(gate);
        if full { self.flush() } else { Ok(()) }
    }

    fn is_stored(&self, digest: &Digest, bytes: &[u8]) -> bool {
        self.store.open_blob(digest).is_ok_and(|file| {
            let mut stored = Vec::with_capacity(bytes.len() + 1);
            let read = file.take(bytes.len() as u64 + 1).read_to_end(&mut stored);
            read.is_ok() && stored == bytes
        })
    }

    fn write_staged(&self, digest: &Digest, bytes: &[u8]) -> std::io::Result<()> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC | OFlags::CLOEXEC;
        let mode = Mode::from_raw_mode(0o644);
        let mut file: File =
            rustix::fs::openat(&self.staging_dir, digest.hex(), flags, mode)?.into();
        file.write_all(bytes)?;
        // This starts the write-back without waiting, so the disk works while we compute.
        let _ = rustix::fs::fadvise(&file, 0, None, Advice::DontNeed);
        Ok(())
    }

    /// Makes every blob that was put durable and visible. Other threads can put more meanwhile.
    pub fn flush(&self) -> Result<()> {
        let _flushing = self.flushing.lock();
        let digests = {
            let _gate = self.gate.write();
            let mut batch = self.batch();
            batch.bytes = 0;
            batch.digests.clone()
        };
        let published = self.publish(&digests);
        // They stayed in the batch, so that nobody staged one again under the same name.
        let mut batch = self.batch();
        batch.digests.retain(|it| !digests.contains(it));
        batch.failed |= published.is_err();
        published
    }

    fn publish(&self, digests: &HashSet<Digest>) -> Result<()> {
        let blobs = self.store.blob_dir();
        if digests.len() > SMALL_BATCH {
            rustix::fs::syncfs(&self.staging_dir).context("sync", blobs)?;
        }
        for digest in digests {
            let staged = self.staging.path().join(digest.hex());
            let path = self.store.blob_path(digest);
            if digests.len() <= SMALL_BATCH {
                let synced = File::open(&staged).and_then(|file| file.sync_all());
                synced.context("sync", &path)?;
            }
            fs::rename(&staged, &path).context("write", &path)?;
        }
        self.blob_dir.sync_all().context("sync", blobs)
    }

    /// Flushes, then points `tag` at a manifest in place of whatever it named before. If that was
    /// the same manifest, its signatures stay.
    pub fn tag(&self, tag: &str, manifest: &Descriptor) -> Result<()> {
        check_tag(tag)?;
        self.flush()?;
        if self.batch().failed {
            let cause = std::io::Error::other("an earlier write failed");
            return Err(cause).context("tag an image in", self.store.dir());
        }
        let mut entry = manifest.clone();
        entry.annotations.insert(REF_NAME.into(), tag.into());
        IndexFile::update(self.store.dir(), |index| {
            index.signatures(tag, &entry.digest).add_to(&mut entry);
            index.remove(tag);
            index.entries.push((&entry).into());
            Ok(())
        })
    }
}
