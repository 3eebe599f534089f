//! Why a signature does not count.

use crate::key::{Hex, Key};
use crate::statement::Uses;
use core::fmt;
use puzzlefs_base::{Line, OutOfMemory};

/// Why a signature does not count. Its text is about "it", the image or the extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// There is none.
    Unsigned,
    /// It cannot be read.
    Malformed,
    /// It is that of another image.
    OtherImage,
    /// Its key, or the root of its delegation, is this one, which is not trusted.
    UnknownKey(Key),
    /// It is wrong.
    BadSignature,
    /// Its delegation is wrong, or for another key.
    BadDelegation,
    /// Its delegation is only for these uses.
    OtherUse(Uses),
    /// The delegation to this key has ended.
    Expired(Key),
    /// This key was revoked.
    Revoked(Key),
    /// It is sound, but gives the image this name.
    OtherName(Line<96>),
    /// An allocation failed.
    OutOfMemory,
    /// The task is being killed.
    Interrupted,
}

impl Refusal {
    /// The positive error number for `mount(2)`.
    pub fn errno(&self) -> i32 {
        const EINTR: i32 = 4;
        const ENOMEM: i32 = 12;
        const ENOKEY: i32 = 126;
        const EKEYEXPIRED: i32 = 127;
        const EKEYREVOKED: i32 = 128;
        const EKEYREJECTED: i32 = 129;
        match self {
            Self::UnknownKey(_) => ENOKEY,
            Self::Expired(_) => EKEYEXPIRED,
            Self::Revoked(_) => EKEYREVOKED,
            Self::OutOfMemory => ENOMEM,
            Self::Interrupted => EINTR,
            _ => EKEYREJECTED,
        }
    }

    /// Of several signatures, the one that came nearest to passing is blamed.
    pub(crate) fn nearness(&self) -> u8 {
        match self {
            Self::Unsigned => 0,
            Self::Malformed | Self::OtherImage => 1,
            Self::UnknownKey(_) => 2,
            Self::BadSignature | Self::BadDelegation => 3,
            Self::OtherUse(_) | Self::Expired(_) | Self::Revoked(_) => 4,
            Self::OtherName(_) => 5,
            Self::OutOfMemory | Self::Interrupted => 6,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsigned => f.write_str("it is not signed; use `puzzlefs sign`"),
            Self::Malformed => f.write_str("its signature is damaged, or of a later version"),
            Self::OtherImage => f.write_str("its signature is that of another image"),
            Self::UnknownKey(key) => {
                write!(
                    f,
                    "no trusted key signed it; it claims the key {}",
                    Hex(key)
                )
            }
            Self::BadSignature => f.write_str("its signature is wrong: it was altered or forged"),
            Self::BadDelegation => f.write_str("its signer's delegation was altered or forged"),
            Self::OtherUse(uses) => write!(f, "its signer may sign only {}", uses.as_str()),
            Self::Expired(key) => {
                write!(f, "the delegation to its signer {} has expired", Hex(key))
            }
            Self::Revoked(key) => write!(f, "the key {} was revoked", Hex(key)),
            Self::OtherName(name) => write!(
                f,
                "it is signed under another name, \"{name}\"; if you mean that image, say so with image_name="
            ),
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl core::error::Error for Refusal {}
