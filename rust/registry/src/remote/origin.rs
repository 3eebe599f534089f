//! Where a pushed image is read from.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use puzzlefs_store::Store;

use crate::client::Download;
use crate::{Digest, Error, Repository};

pub enum Origin {
    Registry(Arc<Repository>),
    /// A directory into which a tool such as skopeo has copied the registry's blobs.
    Layout {
        store: Store,
        read: AtomicU64,
    },
}

/// Reads parts of one blob. Its bytes are not checked.
pub enum Cursor<'a> {
    Registry(Box<Download<'a>>),
    Layout {
        file: File,
        wanted: Range<u64>,
        read: &'a AtomicU64,
    },
}

impl Origin {
    pub fn transferred(&self) -> u64 {
        match self {
            Self::Registry(repository) => repository.transferred(),
            Self::Layout { read, .. } => read.load(Ordering::Relaxed),
        }
    }

    /// Reads and checks a blob that has at most `limit` bytes.
    pub fn read_blob(&self, digest: &Digest, limit: u64) -> Result<Vec<u8>, Error> {
        if let Self::Registry(repository) = self {
            return repository.read_blob(digest, limit);
        }
        let mut bytes = Vec::new();
        let mut blob = self.cursor(digest)?.take(limit);
        blob.read_to_end(&mut bytes).map_err(Error::from_reader)?;
        match Digest::of(&bytes) == *digest {
            true => Ok(bytes),
            false => Err(self.damaged(digest)),
        }
    }

    /// Starts with the whole blob selected.
    pub fn cursor(&self, digest: &Digest) -> Result<Cursor<'_>, Error> {
        Ok(match self {
            Self::Registry(repository) => Cursor::Registry(Box::new(repository.download(digest)?)),
            Self::Layout { store, read } => Cursor::Layout {
                file: store.open_blob(digest)?,
                wanted: 0..u64::MAX,
                read,
            },
        })
    }

    /// The error for wrong bytes in the blob `digest`, or in a member of it.
    pub fn damaged(&self, digest: &Digest) -> Error {
        match self {
            Self::Registry(_) => Error::Damaged(*digest),
            Self::Layout { store, .. } => Error::Usage(format!(
                "{} holds damaged data in place of {digest}; copy the image again",
                store.dir().display()
            )),
        }
    }
}

impl Cursor<'_> {
    /// Chooses what is read next.
    pub fn select(&mut self, range: Range<u64>) {
        match self {
            Self::Registry(download) => download.select(range),
            Self::Layout { wanted, .. } => *wanted = range,
        }
    }

    /// Whether the whole blob is on its way, whatever was selected.
    pub fn is_sent_whole(&mut self) -> Result<bool, Error> {
        match self {
            Self::Registry(download) => download.is_sent_whole(),
            Self::Layout { .. } => Ok(false),
        }
    }
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Registry(download) => download.read(buffer),
            Self::Layout { file, wanted, read } => {
                let room = wanted
                    .end
                    .saturating_sub(wanted.start)
                    .min(buffer.len() as u64);
                let len = file.read_at(&mut buffer[..room as usize], wanted.start)?;
                wanted.start += len as u64;
                read.fetch_add(len as u64, Ordering::Relaxed);
                Ok(len)
            }
        }
    }
}
