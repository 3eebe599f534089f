// SPDX-License-Identifier: GPL-2.0-only

//! An OCI directory in another file system.

use crate::{errno, no_memory};
use kernel::prelude::*;
use puzzlefs_base::{Escaped, Vec};
use puzzlefs_image::{Blob, Digest, Errno, OpenError, Store};
use vfs::backing::{Directory, File, FindError, Mounter, RegularFile};
use vfs::context::MountLog;
use vfs::cred::Credentials;

/// The blobs of a store, as its mounter may see them.
pub(crate) struct Blobs {
    pub(crate) directory: Directory,
    pub(crate) mounter: Credentials,
}

impl Blobs {
    /// Finds a blob. This can wait for the directory's lock; see [`crate::blobs`].
    pub(crate) fn find(&self, digest: &Digest) -> Result<RegularFile, OpenError> {
        self.mounter
            .apply(|| self.directory.find(&digest.to_hex()))
            .map_err(open_error)
    }

    /// Finds and opens a blob.
    pub(crate) fn open(&self, digest: &Digest) -> Result<OpenBlob, OpenError> {
        Ok(OpenBlob::open(&self.find(digest)?)?)
    }
}

/// A store while the mounter's task reads an image's metadata from it.
pub(crate) struct Layout {
    index: RegularFile,
    pub(crate) blobs: Blobs,
}

impl Layout {
    pub(crate) fn open(dir: &[u8], log: &MountLog) -> Result<Self> {
        let within = |name: &[u8]| {
            let mut path = Vec::from_slice(dir).map_err(no_memory)?;
            path.extend_from_slice(name).map_err(no_memory)?;
            Ok::<_, Error>(path)
        };
        let refuse = |name: &str, error: Error, why: &dyn core::fmt::Display| {
            log.fail(
                error,
                format_args!("cannot open {}/{name}: {why}", Escaped(dir)),
            )
        };
        let index =
            RegularFile::resolve(log.mounter(), &within(b"/index.json")?).map_err(|error| {
                match error {
                    FindError::NotRegular => {
                        refuse("index.json", EINVAL, &"it is not a regular file")
                    }
                    FindError::Failed(error) => refuse("index.json", error, &errno(error)),
                }
            })?;
        let directory = Directory::open(log.mounter(), &within(b"/blobs/sha256")?).map_err(
            |error| match error {
                _ if error == EINVAL => refuse(
                    "blobs/sha256",
                    error,
                    &"its mount is unbindable, or in another namespace",
                ),
                _ => refuse("blobs/sha256", error, &errno(error)),
            },
        )?;
        Ok(Self {
            index,
            blobs: Blobs {
                directory,
                mounter: Credentials::current(),
            },
        })
    }
}

impl Store for Layout {
    type Blob = OpenBlob;

    fn open_index(&self) -> Result<OpenBlob, OpenError> {
        Ok(OpenBlob::open(&self.index)?)
    }

    fn open_blob(&self, digest: &Digest) -> Result<OpenBlob, OpenError> {
        self.blobs.open(digest)
    }
}

pub(crate) struct OpenBlob(File);

impl OpenBlob {
    pub(crate) fn open(file: &RegularFile) -> Result<Self, Errno> {
        file.open().map(Self).map_err(errno)
    }

    /// Opens a file that the mounter names.
    pub(crate) fn at(mounter: &Mounter, path: &[u8]) -> Result<Self, Errno> {
        let file = RegularFile::resolve(mounter, path).map_err(|error| match error {
            FindError::NotRegular => Errno::EINVAL,
            FindError::Failed(error) => errno(error),
        })?;
        Self::open(&file)
    }

    /// Reads from the start until the buffer or the file ends, and returns the count.
    pub(crate) fn fill(&self, buffer: &mut [u8]) -> Result<usize, Errno> {
        let mut filled = 0usize;
        while let Some(rest @ [_, ..]) = buffer.get_mut(filled..) {
            match self.read_at(rest, filled as u64)? {
                0 => break,
                count => filled = filled.saturating_add(count),
            }
        }
        Ok(filled)
    }
}

impl Blob for OpenBlob {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Errno> {
        self.0.read_at(buffer, offset).map_err(errno)
    }

    fn verity_digest(&self) -> Result<Option<Digest>, Errno> {
        Ok(self.0.verity_digest().map(Digest))
    }
}

/// Reads a file that the mounter names, such as an extension.
pub(crate) fn read_file(mounter: &Mounter, path: &[u8], max_len: usize) -> Result<Vec<u8>, Errno> {
    let file = OpenBlob::at(mounter, path)?;
    let len = usize::try_from(file.size())
        .ok()
        .filter(|&len| len <= max_len)
        .ok_or(Errno::EFBIG)?;
    let mut bytes = Vec::filled(0, len).map_err(|_| Errno::ENOMEM)?;
    let filled = file.fill(&mut bytes)?;
    bytes.truncate(filled);
    Ok(bytes)
}

fn open_error(error: FindError) -> OpenError {
    match error {
        FindError::NotRegular => OpenError::NotRegular,
        FindError::Failed(error) => OpenError::Host(errno(error)),
    }
}
