//! What can go wrong in a store.

use std::{
    io,
    path::{Path, PathBuf},
};

use crate::Digest;

/// The result of an operation on a store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a store failed. The message is complete: there is no source to print.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
#[non_exhaustive]
pub enum Error {
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },
    #[error("{} is not an image directory: it has no index.json", .0.display())]
    NotALayout(PathBuf),
    #[error(
        "{} holds images of an older generation, whose tools cannot read new ones; \
         use another directory", .0.display()
    )]
    OldLayout(PathBuf),
    #[error("{} is not a valid index: {cause}", path.display())]
    BadIndex { path: PathBuf, cause: String },
    #[error("{} would grow past what a mount reads; remove some tags", .0.display())]
    IndexFull(PathBuf),
    #[error("{:?} in {} has as many signatures as it can; --replace removes them", .0, .1.display())]
    TooManySignatures(String, PathBuf),
    #[error("{0}")]
    BadDocument(String),
    #[error("{tag:?} in {}: {cause}", dir.display())]
    NoImage {
        tag: String,
        dir: PathBuf,
        cause: String,
    },
    #[error("no tag {tag:?} in {}; it has: {known}", dir.display())]
    NoSuchTag {
        tag: String,
        dir: PathBuf,
        known: String,
    },
    #[error("{} is damaged: its content does not match its name; build or pull the image again",
        .0.display())]
    Damaged(PathBuf),
    #[error("expected the blob {expected}, but got bytes whose digest is {actual}")]
    WrongDigest { expected: Digest, actual: Digest },
    #[error("cannot tell what {name:?} in {} needs; repair or remove it: {cause}", dir.display())]
    UnknownNeeds {
        dir: PathBuf,
        name: String,
        cause: String,
    },
    #[error(
        "other image directories may use {}; name each with --shared-with, \
         or this one if there is no other", .0.display()
    )]
    SharedBlobs(PathBuf),
    #[error("{} does not share its blobs with {}", .0.display(), .1.display())]
    NotShared(PathBuf, PathBuf),
    #[error("{0:?} is not a SHA-256 digest")]
    BadDigest(String),
    #[error("{0:?} is not an image name; write DIR:TAG")]
    BadReference(String),
    #[error("{0:?} cannot be a tag: use letters, digits and . _ - + @ / :")]
    BadTag(String),
    #[error("{0:?} is not a platform; write OS/ARCHITECTURE[/VARIANT], such as linux/arm64")]
    BadPlatform(String),
}

/// Adds the action and the path to a failed system call.
pub(crate) trait Context<T> {
    fn context(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::Io {
            action,
            path: path.to_owned(),
            cause: cause.into(),
        })
    }
}
