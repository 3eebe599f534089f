//! An OCI layout directory, for reading.

use crate::verity;
use puzzlefs_image::{Blob, Digest, Errno, OpenError, Store};
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, openat, statat};
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

/// The errno of an I/O error; `EIO` if it has none.
pub fn errno_of(error: &io::Error) -> Errno {
    error.raw_os_error().map_or(Errno::EIO, Errno)
}

/// An OCI layout directory. It stays the same one if it is renamed or mounted over.
#[derive(Clone, Debug)]
pub struct DirStore(Arc<Directories>);

#[derive(Debug)]
struct Directories {
    root: OwnedFd,
    /// A failure is kept for the first blob, so that a missing index is reported before it.
    blobs: Result<OwnedFd, Errno>,
}

impl DirStore {
    /// Opens the directory, and `blobs/sha256` in it. That may be a symlink, followed only now.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let root = openat(CWD, path.as_ref(), flags, Mode::empty())?;
        let blobs = openat(&root, "blobs/sha256", flags, Mode::empty()).map_err(host_errno);
        Ok(Self(Arc::new(Directories { root, blobs })))
    }
}

impl Store for DirStore {
    type Blob = FileBlob;

    fn open_index(&self) -> Result<FileBlob, OpenError> {
        open_regular(&self.0.root, b"index.json")
    }

    fn open_blob(&self, digest: &Digest) -> Result<FileBlob, OpenError> {
        let blobs = self.0.blobs.as_ref().map_err(|errno| *errno)?;
        open_regular(blobs, &digest.to_hex())
    }
}

fn host_errno(errno: rustix::io::Errno) -> Errno {
    Errno(errno.raw_os_error())
}

/// Looks before it opens, because opening a device has effects. The flags and the second look
/// cover a file that is swapped in between.
fn open_regular(directory: &OwnedFd, name: &[u8]) -> Result<FileBlob, OpenError> {
    let stat = statat(directory, name, AtFlags::SYMLINK_NOFOLLOW).map_err(host_errno)?;
    if FileType::from_raw_mode(stat.st_mode) != FileType::RegularFile {
        return Err(OpenError::NotRegular);
    }
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let file = openat(directory, name, OFlags::RDONLY | flags, Mode::empty());
    FileBlob::new(file.map_err(host_errno)?.into())
}

/// An open regular file.
#[derive(Debug)]
pub struct FileBlob {
    file: File,
    size: u64,
}

impl FileBlob {
    /// Takes a file, if it is regular.
    pub fn new(file: File) -> Result<Self, OpenError> {
        let metadata = file.metadata().map_err(|error| errno_of(&error))?;
        if !metadata.is_file() {
            return Err(OpenError::NotRegular);
        }
        let size = metadata.len();
        Ok(Self { file, size })
    }

    /// The file.
    pub fn file(&self) -> &File {
        &self.file
    }
}

impl Blob for FileBlob {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Errno> {
        loop {
            match self.file.read_at(buffer, offset) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result.map_err(|error| errno_of(&error)),
            }
        }
    }

    fn verity_digest(&self) -> Result<Option<Digest>, Errno> {
        verity::measure(&self.file).map_err(|error| errno_of(&error))
    }
}
