//! Why a mount fails.

use crate::OptionError;
use core::fmt;
use puzzlefs_base::{Arc, Line, OutOfMemory};
use puzzlefs_image::Errno;

/// Why a mount fails.
#[derive(Clone, Debug)]
pub enum MountError {
    /// The options cannot be used.
    Options(OptionError),
    /// The image cannot be opened, or memory ran out.
    Image(puzzlefs_image::Error),
    /// An extension, or another file that the options name, cannot be used. The text says which
    /// and why; it is on the heap to spare the kernel's stack.
    Refused(Errno, Arc<Line<400>>),
}

impl MountError {
    #[inline(never)]
    pub(crate) fn refused(errno: i32, reason: fmt::Arguments<'_>) -> Self {
        match Arc::new(Line::new(reason)) {
            Ok(text) => Self::Refused(Errno(errno), text),
            Err(error) => error.into(),
        }
    }

    pub(crate) fn nothing_to_reload() -> Self {
        let reason = format_args!("the mount has no policy that ext= named");
        Self::refused(Errno::EINVAL.0, reason)
    }

    /// The positive error number for `mount(2)`.
    pub fn errno(&self) -> i32 {
        match self {
            Self::Options(error) => error.errno(),
            Self::Image(error) => error.errno(),
            Self::Refused(errno, _) => errno.0,
        }
    }
}

impl From<OptionError> for MountError {
    fn from(error: OptionError) -> Self {
        Self::Options(error)
    }
}

impl From<puzzlefs_image::Error> for MountError {
    fn from(error: puzzlefs_image::Error) -> Self {
        Self::Image(error)
    }
}

impl From<OutOfMemory> for MountError {
    fn from(error: OutOfMemory) -> Self {
        Self::Image(error.into())
    }
}

impl fmt::Display for MountError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Options(error) => error.fmt(f),
            Self::Image(error) => error.fmt(f),
            Self::Refused(_, text) => text.fmt(f),
        }
    }
}

impl core::error::Error for MountError {}
