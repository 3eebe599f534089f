//! What can go wrong.

use std::io;
use std::path::PathBuf;

use puzzlefs_store::Digest;

/// Why a delta cannot be made or applied. The message is complete.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The delta is cut short, or its bytes make no sense.
    #[error("the delta is damaged")]
    Damaged,
    /// The file is something else, or in a later format.
    #[error("it is not a delta, or needs a newer puzzlefs")]
    Unknown,
    /// A patch does not give the blob that it is for.
    #[error("the delta does not give the blob {0}: it or its base is damaged")]
    WrongResult(Digest),
    /// A chunk was rebuilt, but compresses to other bytes here.
    #[error(
        "the delta needs zstd {needed} to compress chunks as they were, and this puzzlefs has {present}"
    )]
    OtherZstd {
        /// The version of whoever made the delta.
        needed: String,
        /// Ours.
        present: String,
    },
    /// The store lacks the image that the delta starts from.
    #[error("the delta is from the image {base}, which {} does not have", dir.display())]
    WrongBase {
        /// That image's manifest.
        base: Digest,
        /// The store.
        dir: PathBuf,
    },
    /// The store has the base only in part.
    #[error("the blob {0} is not in the delta, and is missing or damaged in its base")]
    Incomplete(Digest),
    /// The two images are not encrypted alike.
    #[error("a delta needs two images that are encrypted with the same key, or both not at all")]
    OtherKey,
    /// The store fails.
    #[error(transparent)]
    Store(#[from] puzzlefs_store::Error),
    /// An image is not valid.
    #[error(transparent)]
    Image(#[from] puzzlefs_image::Error),
    /// The delta cannot be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
}
