//! A layout directory: opening, creating, and reading tags and blobs.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use puzzlefs_format::limits::MAX_INDEX_DEPTH;
use rustix::fs::{Mode, OFlags};

use crate::{
    Descriptor, Digest, Entry, Error, Platform, Result, Writer,
    error::Context,
    index::{self, INDEX, IndexFile},
    media_type,
};

/// An OCI layout directory. Reading takes no lock.
#[derive(Clone, Debug)]
pub struct Store {
    dir: PathBuf,
    blobs: PathBuf,
}

impl Store {
    fn at(dir: &Path) -> Self {
        Self {
            dir: dir.to_owned(),
            blobs: dir.join("blobs/sha256"),
        }
    }

    /// Opens an existing layout of any generation.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        let dir = dir.as_ref();
        fs::metadata(dir).context("open", dir)?;
        if !dir.join(INDEX).try_exists().context("open", dir)? {
            return Err(Error::NotALayout(dir.to_owned()));
        }
        Ok(Self::at(dir))
    }

    /// Opens a layout for new images, creating whatever it lacks.
    pub fn create(dir: impl AsRef<Path>) -> Result<Self> {
        let store = Self::at(dir.as_ref());
        let dir = store.dir();
        create_dirs(dir).context("create", dir)?;
        let _lock = index::lock(dir)?;
        let has_index = dir.join(INDEX).try_exists().context("open", dir)?;
        if has_index && IndexFile::load(dir)?.is_old() {
            return Err(Error::OldLayout(dir.to_owned()));
        }
        create_dirs(&store.blobs).context("create", &store.blobs)?;
        if !dir.join("oci-layout").exists() {
            index::replace_file(dir, "oci-layout", br#"{"imageLayoutVersion":"1.0.0"}"#)?;
        }
        if !has_index {
            IndexFile::empty(dir).save()?;
        }
        Ok(store)
    }

    /// The layout directory.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The directory of the blobs.
    pub fn blob_dir(&self) -> &Path {
        &self.blobs
    }

    /// Where a blob is, or would be.
    pub fn blob_path(&self, digest: &Digest) -> PathBuf {
        self.blobs.join(digest.hex())
    }

    /// Opens a blob without checking its content.
    pub fn open_blob(&self, digest: &Digest) -> Result<File> {
        let path = self.blob_path(digest);
        // A fifo in a blob's place must not block.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let file: File = rustix::fs::open(&path, flags, Mode::empty())
            .context("open", &path)?
            .into();
        if !file.metadata().context("open", &path)?.is_file() {
            return Err(Error::Damaged(path));
        }
        Ok(file)
    }

    /// Reads a whole blob and checks it against its name.
    pub fn read(&self, digest: &Digest) -> Result<Vec<u8>> {
        let path = self.blob_path(digest);
        let mut bytes = Vec::new();
        let mut file = self.open_blob(digest)?;
        file.read_to_end(&mut bytes).context("read", &path)?;
        if Digest::of(&bytes) != *digest {
            return Err(Error::Damaged(path));
        }
        Ok(bytes)
    }

    /// The entries of the index, tagged or not, as they are written.
    pub fn list(&self) -> Result<Vec<Entry>> {
        Ok(IndexFile::load(&self.dir)?.entries)
    }

    /// The entries of the index, tagged or not, leaving out those whose digests are not SHA-256.
    pub fn entries(&self) -> Result<Vec<Descriptor>> {
        Ok(self.list()?.iter().flat_map(Entry::descriptor).collect())
    }

    /// The entries with this tag. There is at least one; other tools may write one a platform.
    pub fn resolve_all(&self, tag: &str) -> Result<Vec<Descriptor>> {
        let index = IndexFile::load(&self.dir)?;
        let found = index.find(tag)?.into_iter();
        found.map(|entry| index.parse(entry)).collect()
    }

    /// The entry with this tag. Of several it is the one that a mount takes. It may be an index.
    pub fn resolve(&self, tag: &str) -> Result<Descriptor> {
        IndexFile::load(&self.dir)?.choose(tag, &Platform::host())
    }

    /// The manifest of the image that a mount of this tag shows, with its signatures.
    pub fn resolve_image(&self, tag: &str) -> Result<Descriptor> {
        let (file, host) = (IndexFile::load(&self.dir)?, Platform::host());
        let mut entry = file.choose(tag, &host)?;
        for _ in 0..=MAX_INDEX_DEPTH {
            if !media_type::is_index(&entry.media_type) {
                file.signatures(tag, &entry.digest).add_to(&mut entry);
                return Ok(entry);
            }
            let chosen = index::choose(&self.read(&entry.digest)?, None, &host);
            entry = chosen.map_err(|cause| file.no_image(tag, cause))?;
        }
        Err(file.no_image(
            tag,
            format!("more than {MAX_INDEX_DEPTH} indexes are nested"),
        ))
    }

    /// Fails unless the tag exists, whatever it points to.
    pub fn check_has_tag(&self, tag: &str) -> Result<()> {
        IndexFile::load(&self.dir)?.find(tag).map(drop)
    }

    /// Removes tags: all of them or, if one is unknown, none. Their blobs stay.
    pub fn remove_tags(&self, tags: &[&str]) -> Result<()> {
        IndexFile::update(&self.dir, |index| {
            tags.iter().try_for_each(|tag| index.find(tag).map(drop))?;
            tags.iter().for_each(|tag| index.remove(tag));
            Ok(())
        })
    }

    /// Starts adding blobs and tags, waiting for a garbage collection to end first.
    pub fn writer(&self) -> Result<Writer> {
        Writer::new(self.clone())
    }
}

/// Like `create_dir_all`, but the new directories survive a crash.
fn create_dirs(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| *parent != Path::new(""));
    if let Some(parent) = parent {
        create_dirs(parent)?;
    }
    match fs::create_dir(path) {
        Ok(()) => File::open(parent.unwrap_or(Path::new(".")))?.sync_all(),
        Err(_) if path.is_dir() => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        Err(_) => Err(io::Error::other(format!(
            "{} is neither a directory nor a link to one",
            path.display()
        ))),
    }
}
