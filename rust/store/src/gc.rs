//! Removing the blobs that no entry of the index and no mount needs.

use std::{
    collections::HashSet,
    fs::{self, DirEntry, File},
    io,
    os::unix::fs::MetadataExt,
    path::Path,
};

use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, XattrFlags};

use crate::{
    Digest, Error, Result, Store, error::Context, index::IndexFile, writer::STAGING_PREFIX,
};

/// Set on a blob directory that was written through a link, since its own layout cannot tell.
const SHARED_MARK: &str = "user.puzzlefs.shared";

/// The blobs that nothing needs. While it lives, no [`Writer`](crate::Writer) does.
#[derive(Debug)]
pub struct Garbage<'a> {
    store: &'a Store,
    blobs: Vec<(Digest, u64)>,
    _lock: File,
}

impl Store {
    /// The name and size of every blob, sorted.
    pub fn blobs(&self) -> Result<Vec<(Digest, u64)>> {
        let mut blobs = Vec::new();
        for entry in self.list_blob_dir()? {
            let name = entry.file_name().to_string_lossy().into_owned();
            let Some(digest) = name.parse().ok().filter(|it: &Digest| it.hex() == name) else {
                continue;
            };
            match entry.metadata() {
                Ok(metadata) if metadata.is_dir() => {}
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                other => blobs.push((digest, other.context("read", &entry.path())?.len())),
            }
        }
        blobs.sort_unstable();
        Ok(blobs)
    }

    fn list_blob_dir(&self) -> Result<Vec<DirEntry>> {
        let entries = fs::read_dir(self.blob_dir()).and_then(Iterator::collect);
        entries.context("list", self.blob_dir())
    }

    /// Finds the garbage. If a writer is at work, it calls `on_wait` and waits.
    ///
    /// Where other layouts may use the same blob directory it refuses, unless `sharers` is not
    /// empty: the caller then vouches that there are no others than those.
    pub fn find_garbage(&self, sharers: &[Store], on_wait: impl FnOnce()) -> Result<Garbage<'_>> {
        let blob_dir = self.blob_dir();
        let is_marked = || rustix::fs::getxattr(blob_dir, SHARED_MARK, &mut [0_u8; 1]).is_ok();
        if sharers.is_empty() && (self.borrows_blobs() || is_marked()) {
            return Err(Error::SharedBlobs(blob_dir.to_owned()));
        }
        for sharer in sharers {
            if identity(sharer.blob_dir())? != identity(blob_dir)? {
                return Err(Error::NotShared(sharer.dir().into(), self.dir().into()));
            }
        }
        let lock = File::open(blob_dir).context("open", blob_dir)?;
        if lock.try_lock().is_err() {
            on_wait();
            lock.lock().context("lock", blob_dir)?;
        }

        let mut needed = HashSet::new();
        for store in sharers.iter().chain([self]) {
            let index = IndexFile::load(store.dir())?;
            for entry in &index.entries {
                needed.extend(store.blobs_of(&index.parse(entry)?)?);
            }
        }
        let mut blobs = self.blobs()?;
        blobs.retain(|(digest, _)| !needed.contains(digest));
        let mounted = self.mounted_blobs(blobs.iter().map(|(digest, _)| *digest))?;
        blobs.retain(|(digest, _)| !mounted.contains(digest));
        Ok(Garbage {
            store: self,
            blobs,
            _lock: lock,
        })
    }

    /// Whether a symlink or a mount leads to the blobs.
    fn borrows_blobs(&self) -> bool {
        let is_mount = |path: &Path| {
            let stat = rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::empty());
            stat.is_ok_and(|it| it.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
        };
        let mut paths = self.blob_dir().ancestors().take(2);
        paths.any(|path| path.is_symlink() || is_mount(path))
    }

    /// Warns off a collection in the layout that owns the blobs, if the file system has xattrs.
    pub(crate) fn mark_if_shared(&self) {
        if self.borrows_blobs() {
            let _ = rustix::fs::setxattr(self.blob_dir(), SHARED_MARK, b"", XattrFlags::CREATE);
        }
    }
}

fn identity(path: &Path) -> Result<(u64, u64)> {
    let metadata = fs::metadata(path).context("open", path)?;
    Ok((metadata.dev(), metadata.ino()))
}

impl Garbage<'_> {
    /// The name and size of each blob.
    pub fn blobs(&self) -> &[(Digest, u64)] {
        &self.blobs
    }

    /// Removes the blobs, and whatever killed writers left.
    pub fn remove(&self) -> Result<()> {
        for (digest, _) in &self.blobs {
            let path = self.store.blob_path(digest);
            fs::remove_file(&path).context("remove", &path)?;
        }
        for entry in self.store.list_blob_dir()? {
            if entry
                .file_name()
                .to_string_lossy()
                .starts_with(STAGING_PREFIX)
            {
                fs::remove_dir_all(entry.path()).context("remove", &entry.path())?;
            }
        }
        Ok(())
    }
}
