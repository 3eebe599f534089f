//! What can go wrong, as one line and one errno.

use crate::{Digest, Errno, OpenError, Role, format};
use core::fmt;
use puzzlefs_base::{Arc, Line, OutOfMemory};

/// A failure to open or read an image.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// An allocation failed.
    OutOfMemory,
    /// `index.json` could not be read.
    Index(OpenError),
    /// `index.json` is malformed.
    BadIndex(format::Error),
    /// The index lacks the tag, or an image for this machine. The text says what it has.
    UnknownTag(Arc<Line<256>>),
    /// The manifest is not that of a PuzzleFS image.
    NotPuzzleFs,
    /// What was named as a manifest is an index.
    NotManifest,
    /// The metadata is malformed, past a limit, or of an unknown version.
    Format(format::Error),
    /// A blob could not be used.
    Blob {
        /// Its name.
        digest: Digest,
        /// What the image needs it for.
        role: Role,
        /// What is wrong.
        fault: BlobFault,
    },
    /// A path inside the image leads nowhere.
    Path(PathFault),
    /// The image is encrypted with the key that has this ID, and no key was given.
    NoKey(Digest),
    /// The image is encrypted with the key that has this ID, and only others were given.
    WrongKey(Digest),
    /// The host cannot supply HMAC or AES-GCM.
    Crypto(Errno),
}

/// What is wrong with a blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlobFault {
    /// The store lacks it.
    Missing,
    /// It is not a regular file.
    NotRegular,
    /// It is longer than a blob of its role may be.
    TooLarge,
    /// Its SHA-256 is not its name.
    Damaged,
    /// fs-verity is demanded, and not enabled on it.
    NoVerity,
    /// Its fs-verity digest is not the one that the mounter gave.
    WrongVerity,
    /// It does not decode to at most a chunk's length.
    Undecodable,
    /// It is in an extension's codec, and no decoder was supplied.
    NoDecoder,
    /// The extension's output is not what the metadata promises.
    WrongOutput,
    /// It ends before a file's piece of it does.
    TooShort,
    /// It was not encrypted with the image's key, or was changed since.
    Unauthentic,
    /// The host failed, and the blob may be sound.
    Host(Errno),
}

/// Why a path leads nowhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathFault {
    /// A name does not exist.
    NotFound,
    /// A name before the last is not a directory.
    NotDirectory,
    /// It passes through too many symlinks.
    Loop,
    /// Its last part cannot be the name of a file.
    BadName,
    /// A generated file would replace something other than a regular file.
    Occupied,
}

impl Error {
    /// The positive errno for a mount or a read. A host's own errno passes through.
    pub fn errno(&self) -> i32 {
        let errno = match self {
            Self::OutOfMemory => Errno::ENOMEM,
            Self::Index(OpenError::Host(errno)) => *errno,
            Self::Index(OpenError::NotRegular) => Errno::EINVAL,
            Self::UnknownTag(_) => Errno::ENOENT,
            Self::NotPuzzleFs | Self::NotManifest => Errno::EMEDIUMTYPE,
            Self::BadIndex(error) | Self::Format(error) => match error {
                format::Error::OutOfMemory => Errno::ENOMEM,
                format::Error::Interrupted => Errno::EINTR,
                format::Error::TooLarge { .. } => Errno::EFBIG,
                format::Error::Version(_) | format::Error::AdditionsVersion(_) => Errno::EOPNOTSUPP,
                format::Error::Malformed(_) | format::Error::Json { .. } => Errno::EUCLEAN,
            },
            Self::Blob { role, fault, .. } => fault.errno(*role),
            Self::Path(fault) => fault.errno(),
            Self::NoKey(_) => Errno::ENOKEY,
            Self::WrongKey(_) => Errno::EKEYREJECTED,
            Self::Crypto(Errno::ENOENT) => Errno::EOPNOTSUPP,
            Self::Crypto(errno) => *errno,
        };
        errno.0
    }

    /// Whether the host failed, so that nothing is known to be wrong with the image.
    pub fn is_host_failure(&self) -> bool {
        match self {
            Self::OutOfMemory | Self::Index(OpenError::Host(_)) | Self::Crypto(_) => true,
            Self::BadIndex(error) | Self::Format(error) => *error == format::Error::Interrupted,
            Self::Blob { fault, .. } => matches!(fault, BlobFault::Host(_)),
            _ => false,
        }
    }
}

impl BlobFault {
    fn errno(self, role: Role) -> Errno {
        match self {
            Self::Host(errno) => errno,
            // To a reader, the file exists and its data is unreadable.
            _ if role == Role::Chunk => Errno::EIO,
            Self::Missing => Errno::ENOENT,
            Self::TooLarge => Errno::EFBIG,
            Self::NoVerity => Errno::ENODATA,
            Self::WrongVerity => Errno::EBADMSG,
            _ => Errno::EIO,
        }
    }
}

impl PathFault {
    fn errno(self) -> Errno {
        match self {
            Self::NotFound => Errno::ENOENT,
            Self::NotDirectory => Errno::ENOTDIR,
            Self::Loop => Errno::ELOOP,
            Self::BadName => Errno::EINVAL,
            Self::Occupied => Errno::EEXIST,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Index(OpenError::Host(Errno::ENOENT)) => {
                f.write_str("no index.json, so this is not an image directory")
            }
            Self::Index(OpenError::Host(errno)) => write!(f, "cannot read index.json: {errno}"),
            Self::Index(OpenError::NotRegular) => f.write_str("index.json is not a regular file"),
            Self::BadIndex(error) => write!(f, "index.json: {error}"),
            Self::UnknownTag(text) => text.fmt(f),
            Self::NotPuzzleFs => f.write_str(
                "an ordinary OCI image (tar layers), not a PuzzleFS image; \
                 convert it with `puzzlefs build oci:DIR:TAG IMAGE`",
            ),
            Self::NotManifest => f.write_str(
                "an index of images, where a manifest was expected; name one of its manifests",
            ),
            Self::Format(error) => error.fmt(f),
            Self::Blob {
                digest,
                role,
                fault,
            } => {
                write!(f, "{role} blob {digest} {fault}")?;
                match fault {
                    BlobFault::TooLarge => write!(f, " of {} bytes", role.max_len()),
                    _ => Ok(()),
                }
            }
            Self::Path(PathFault::BadName) => f.write_str("not a valid file name"),
            Self::Path(fault) => fault.errno().fmt(f),
            Self::NoKey(id) => write!(
                f,
                "the image is encrypted; give its key with -o key_file=FILE or -o key=NAME \
                 (key ID {id})"
            ),
            Self::WrongKey(id) => write!(f, "wrong key: the image needs the one with the ID {id}"),
            Self::Crypto(Errno::ENOENT | Errno::EOPNOTSUPP) => f.write_str(
                "this kernel lacks gcm(aes) or hmac(sha256); use \"puzzlefs mount --fuse\"",
            ),
            Self::Crypto(errno) => write!(f, "cannot prepare the key: {errno}"),
        }
    }
}

impl fmt::Display for BlobFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "is missing",
            Self::NotRegular => "is not a regular file",
            Self::TooLarge => "is larger than the limit",
            Self::Damaged => "is damaged: its SHA-256 is not its name",
            Self::NoVerity => "has no fs-verity; run `puzzlefs enable-fs-verity`",
            Self::WrongVerity => "does not have the fs-verity digest that was given",
            Self::Undecodable => "is damaged: it does not decode to a chunk",
            Self::NoDecoder => "needs an extension to decode it; name the key that signed it",
            Self::WrongOutput => "was decoded to the wrong bytes by its extension",
            Self::TooShort => "is shorter than the metadata says",
            Self::Unauthentic => "is damaged: the image's key did not encrypt it",
            Self::Host(errno) => return write!(f, "cannot be read: {errno}"),
        })
    }
}

impl core::error::Error for Error {}

impl From<OutOfMemory> for Error {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl From<format::Error> for Error {
    fn from(error: format::Error) -> Self {
        match error {
            format::Error::OutOfMemory => Self::OutOfMemory,
            error => Self::Format(error),
        }
    }
}

impl From<PathFault> for Error {
    fn from(fault: PathFault) -> Self {
        Self::Path(fault)
    }
}
