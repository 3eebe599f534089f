//! Reading a whole blob, and proving that it is the right one.

use crate::{Blob, BlobFault, Digest, Errno, Error, OpenError, Sha256, Store, limits};
use core::fmt;
use core::ops::Range;
use puzzlefs_base::Vec;

/// What an image needs a blob for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// The blob that the tag points to: an OCI manifest, or in v1 and v2 the rootfs.
    Manifest,
    /// The config that an OCI manifest names. A mount never reads it.
    Config,
    /// A rootfs or an inode table.
    Metadata,
    /// An attached extension.
    Extension,
    /// File data.
    Chunk,
}

impl Role {
    /// The greatest length of such a blob.
    pub fn max_len(self) -> usize {
        match self {
            Self::Manifest => limits::MAX_MANIFEST_LEN,
            Self::Config => limits::MAX_CONFIG_LEN,
            Self::Metadata => limits::MAX_METADATA_LEN,
            Self::Extension => limits::MAX_EXTENSION_LEN,
            Self::Chunk => limits::MAX_STORED_CHUNK_LEN,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Manifest => "manifest",
            Self::Config => "config",
            Self::Metadata => "metadata",
            Self::Extension => "extension",
            Self::Chunk => "chunk",
        })
    }
}

/// How one blob is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Check {
    /// Not at all.
    None,
    /// Its SHA-256 must be its name.
    Sha256,
    /// It must have fs-verity. Unless its fs-verity digest is this one, it is hashed too:
    /// upstream's tables have wrong entries for intact blobs, and some images have no table.
    Verity(Option<Digest>),
    /// It must have exactly this fs-verity digest, because nothing vouches for its name.
    TrustRoot(Digest),
}

/// A blob that an image names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlobRef {
    /// Its name.
    pub digest: Digest,
    /// What it is for.
    pub role: Role,
}

impl BlobRef {
    /// The error for a fault of this blob.
    #[cold]
    pub fn error(&self, fault: BlobFault) -> Error {
        Error::Blob {
            digest: self.digest,
            role: self.role,
            fault,
        }
    }

    /// The error for a failure to open this blob.
    #[cold]
    pub fn open_error(&self, error: OpenError) -> Error {
        self.error(match error {
            OpenError::NotRegular => BlobFault::NotRegular,
            OpenError::Host(Errno::ENOENT) => BlobFault::Missing,
            OpenError::Host(errno) => BlobFault::Host(errno),
        })
    }

    /// Opens the blob.
    pub fn open<S: Store>(&self, store: &S) -> Result<S::Blob, Error> {
        let blob = store.open_blob(&self.digest);
        blob.map_err(|error| self.open_error(error))
    }

    /// Opens, reads and checks the blob.
    pub fn load(
        &self,
        store: &impl Store,
        sha256: &mut dyn Sha256,
        check: &Check,
    ) -> Result<Vec<u8>, Error> {
        let blob = &self.open(store)?;
        let len = len_within(blob, self.role.max_len());
        let mut bytes = Vec::filled(0, len.ok_or_else(|| self.error(BlobFault::TooLarge))?)?;
        let read = self.read(blob, sha256, check, &mut bytes);
        let len = read.map_err(|fault| self.error(fault))?.len();
        bytes.truncate(len);
        Ok(bytes)
    }

    /// Reads the blob to the start of `buffer`. What is checked is that copy, so a blob that
    /// changes meanwhile cannot slip through.
    pub(crate) fn read<'a>(
        &self,
        blob: &dyn Blob,
        sha256: &mut dyn Sha256,
        check: &Check,
        buffer: &'a mut [u8],
    ) -> Result<&'a [u8], BlobFault> {
        let measure = || {
            let digest = blob.verity_digest().map_err(BlobFault::Host)?;
            digest.ok_or(BlobFault::NoVerity)
        };
        let must_hash = match check {
            Check::None => false,
            Check::Sha256 => true,
            Check::Verity(expected) => Some(measure()?) != *expected,
            Check::TrustRoot(expected) if measure()? == *expected => false,
            Check::TrustRoot(_) => return Err(BlobFault::WrongVerity),
        };
        let len = len_within(blob, buffer.len().min(self.role.max_len()));
        let len = len.ok_or(BlobFault::TooLarge)?;
        let bytes = read_start(blob, len, buffer).map_err(BlobFault::Host)?;
        let damaged = if must_hash {
            sha256.sha256(bytes).map_err(BlobFault::Host)? != self.digest
        } else {
            bytes.len() != len
        };
        if damaged {
            return Err(BlobFault::Damaged);
        }
        Ok(bytes)
    }
}

pub(crate) fn len_within(blob: &dyn Blob, limit: usize) -> Option<usize> {
    let len = usize::try_from(blob.size()).ok();
    len.filter(|&len| len <= limit)
}

/// Reads the first `len` bytes, or all that there are. The host is offered the whole buffer,
/// since direct I/O cannot stop at an unaligned length.
pub(crate) fn read_start<'a>(
    blob: &dyn Blob,
    len: usize,
    buffer: &'a mut [u8],
) -> Result<&'a [u8], Errno> {
    read_from(blob, 0, len, buffer)
}

/// Reads a range of the blob `name`, which must have this SHA-256.
pub(crate) fn read_range(
    name: &BlobRef,
    blob: &dyn Blob,
    sha256: &mut dyn Sha256,
    range: Range<usize>,
    expected: &Digest,
) -> Result<Vec<u8>, Error> {
    const IN_PAGE: usize = 4096 - 1;
    let host = |errno| name.error(BlobFault::Host(errno));
    if range.end as u64 > blob.size() {
        return Err(name.error(BlobFault::TooShort));
    }
    // Direct I/O takes whole pages.
    let (start, skipped) = (range.start & !IN_PAGE, range.start & IN_PAGE);
    let len = range.end.saturating_sub(start);
    let mut buffer = Vec::filled(0, len.saturating_add(IN_PAGE) & !IN_PAGE)?;
    let read = read_from(blob, start, len, &mut buffer).map_err(host)?;
    let bytes = read.get(skipped..).unwrap_or_default();
    if sha256.sha256(bytes).map_err(host)? != *expected {
        return Err(name.error(BlobFault::Damaged));
    }
    Ok(Vec::from_slice(bytes)?)
}

fn read_from<'a>(
    blob: &dyn Blob,
    start: usize,
    len: usize,
    buffer: &'a mut [u8],
) -> Result<&'a [u8], Errno> {
    let mut filled = 0;
    while filled < len {
        let rest = buffer.get_mut(filled..).ok_or(Errno::EIO)?;
        match blob.read_at(rest, start.saturating_add(filled) as u64)? {
            0 => break,
            count => filled = filled.saturating_add(count),
        }
    }
    buffer.get(..filled.min(len)).ok_or(Errno::EIO)
}
