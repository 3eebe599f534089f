//! What can go wrong.

use std::io;
use std::time::Duration;

use crate::Digest;

/// Why a transfer failed. The message is complete, and never holds a credential.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A reference, a setting or a file of the user's is at fault.
    #[error("{0}")]
    Usage(String),
    /// What this source of `puzzlefs build` names is not a PuzzleFS image.
    #[error("it is not a PuzzleFS image; `puzzlefs build {0} IMAGE` converts an ordinary one")]
    NotPuzzleFs(String),
    /// The server at this URL speaks plain HTTP.
    #[error("{0} does not speak TLS; --plain-http uses HTTP")]
    NoTls(String),
    /// The registry cannot be reached, stalls or breaks off.
    #[error("{0}")]
    Network(String),
    /// The registry answers with an error.
    #[error("{message}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The request, the status and the registry's explanation.
        message: String,
        /// The pause that the registry asks for.
        retry_after: Option<Duration>,
    },
    /// The registry's answer makes no sense.
    #[error("the registry's answer cannot be used: {0}")]
    Protocol(String),
    /// The registry sends other bytes than those asked for.
    #[error("the registry sent damaged data: it does not match the digest {0}")]
    Damaged(Digest),
    /// The manifest with this digest lacks the cosign signature that is demanded.
    #[error("{1} (its digest is {0})")]
    NotSigned(Digest, puzzlefs_cosign::Refusal),
    /// The local store fails.
    #[error(transparent)]
    Store(#[from] puzzlefs_store::Error),
    /// The image is not valid.
    #[error(transparent)]
    Image(#[from] puzzlefs_image::Error),
    /// A delta cannot be made.
    #[error(transparent)]
    Delta(#[from] puzzlefs_delta::Error),
    /// A temporary file cannot be written.
    #[error("cannot write a temporary file (TMPDIR says where): {0}")]
    Temporary(io::Error),
}

impl Error {
    /// Recovers the error that a reader of this crate wrapped.
    pub(crate) fn from_reader(error: io::Error) -> Self {
        error
            .downcast()
            .unwrap_or_else(|other: io::Error| Self::Network(other.to_string()))
    }
}
