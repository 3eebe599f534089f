//! Why options are refused.

use core::fmt;
use puzzlefs_base::{Escaped, Line, OutOfMemory};

/// Options that cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OptionError {
    /// An allocation failed.
    OutOfMemory,
    /// No option has this name.
    Unknown(Line<32>),
    /// The option's value is missing or wrong; the second field says what it takes.
    Value(&'static str, &'static str),
    /// An option that can have one value got two.
    Repeated(&'static str),
    /// An option was used more often than this.
    TooMany(&'static str, usize),
    /// The options are incomplete, or contradict each other.
    Conflict(&'static str),
}

impl OptionError {
    pub(super) fn unknown(key: &[u8]) -> Self {
        Self::Unknown(Line::new(Escaped(key)))
    }

    /// The positive error number for `mount(2)`.
    pub fn errno(&self) -> i32 {
        const ENOMEM: i32 = 12;
        const EINVAL: i32 = 22;
        match self {
            Self::OutOfMemory => ENOMEM,
            _ => EINVAL,
        }
    }
}

impl From<OutOfMemory> for OptionError {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl fmt::Display for OptionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Unknown(key) => write!(f, "unknown option \"{key}\""),
            Self::Value(key, wanted) => write!(f, "option {key} takes {wanted}"),
            Self::Repeated(key) => write!(f, "option {key} is given twice, with different values"),
            Self::TooMany(key, most) => write!(f, "option {key} is given more than {most} times"),
            Self::Conflict(text) => f.write_str(text),
        }
    }
}

impl core::error::Error for OptionError {}
