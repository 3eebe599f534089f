//! Why bytes are not an image.

use crate::limits;
use core::fmt;
use puzzlefs_base::OutOfMemory;

/// A failure to decode or encode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// An allocation failed.
    OutOfMemory,
    /// The task is being killed.
    Interrupted,
    /// The metadata breaks a rule of the format.
    Malformed(&'static str),
    /// Something is past one of the [`limits`].
    TooLarge {
        /// What is.
        what: &'static str,
        /// The most that is allowed.
        limit: u32,
    },
    /// Text is not the JSON that was expected.
    Json {
        /// What is wrong.
        problem: &'static str,
        /// The byte at which that was noticed.
        offset: u32,
    },
    /// The rootfs has a version that this release does not know.
    Version(u64),
    /// Our additions to v3 have a version that this release does not know.
    AdditionsVersion(u32),
}

impl Error {
    /// The metadata as a whole is past its limit.
    pub const METADATA_TOO_LARGE: Self =
        Self::too_large("the metadata's length", limits::MAX_METADATA_LEN);

    /// `what` is past `limit`.
    pub const fn too_large(what: &'static str, limit: usize) -> Self {
        let limit = limit as u32;
        Self::TooLarge { what, limit }
    }

    #[inline]
    pub(crate) fn limit(what: &'static str, value: usize, limit: usize) -> Result<(), Self> {
        if value > limit {
            return Err(Self::too_large(what, limit));
        }
        Ok(())
    }
}

/// Lets other tasks run, and ends a long loop if this one is being killed.
#[inline]
pub fn relax() -> Result<(), Error> {
    puzzlefs_base::relax()
        .then_some(())
        .ok_or(Error::Interrupted)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Interrupted => f.write_str("interrupted"),
            Self::Malformed(problem) => write!(f, "malformed metadata: {problem}"),
            Self::TooLarge { what, limit } => write!(f, "{what} is past the limit of {limit}"),
            Self::Json { problem, offset } => write!(f, "bad JSON at byte {offset}: {problem}"),
            Self::Version(version @ 0..=3) => write!(
                f,
                "format version {version} in this encoding was never released; rebuild the image"
            ),
            Self::Version(version) => write!(
                f,
                "format version {version} is newer than this release reads; upgrade PuzzleFS"
            ),
            Self::AdditionsVersion(version) => write!(
                f,
                "version {version} of the format's additions is newer than this release reads; \
                 upgrade PuzzleFS"
            ),
        }
    }
}

impl core::error::Error for Error {}

impl From<OutOfMemory> for Error {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}
