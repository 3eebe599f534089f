//! What can go wrong in a build.

use std::{fmt::Display, io};

/// The result of a step of a build.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a build failed. The message is complete: there is no source to print.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is malformed, or holds what an image cannot.
    #[error("{0}")]
    Input(String),
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] puzzlefs_store::Error),
    /// An error in a file, a layer or an entry.
    #[error("{place}: {cause}")]
    In {
        /// Its name, escaped.
        place: String,
        /// The error.
        cause: Box<Error>,
    },
}

macro_rules! input_errors {
    ($($error:ty),*) => {$(
        impl From<$error> for Error {
            fn from(error: $error) -> Self {
                Self::Input(error.to_string())
            }
        }
    )*};
}
input_errors!(
    puzzlefs_format::Error,
    puzzlefs_image::Error,
    serde_json::Error
);

impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        Self::Io(errno.into())
    }
}

/// An [`Error::Input`] with a formatted message.
macro_rules! invalid {
    ($($message:tt)*) => { $crate::Error::Input(format!($($message)*)) };
}
pub(crate) use invalid;

/// Says where an error arose.
pub(crate) trait Context<T> {
    fn within(self, place: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn within(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| match cause.into() {
            // A full disk is not the fault of the file that was being read.
            store @ Error::Store(_) => store,
            cause => Error::In {
                place: place.to_string(),
                cause: Box::new(cause),
            },
        })
    }
}
