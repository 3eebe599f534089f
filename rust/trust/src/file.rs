//! Trust files: the keys that must have signed an image, and those that no longer count.

use crate::key::Key;
use crate::statement::Revocation;
use core::fmt;
use puzzlefs_base::{OutOfMemory, Vec, relax};
use puzzlefs_format::Digest;

/// The trust file that binds every mount of a host.
pub const HOST_FILE: &str = "/etc/puzzlefs/trust";

/// The keys that were withdrawn.
#[derive(Debug, Default)]
pub struct Revoked {
    /// A root, and the key whose delegations it has revoked. Where both are one, that key counts
    /// for nothing.
    pairs: Vec<(Key, Key)>,
}

impl Revoked {
    /// Whether `key` can no longer sign for `root`, which may be itself.
    pub fn has(&self, root: &Key, key: &Key) -> bool {
        let mut pairs = self.pairs.iter();
        pairs.any(|(by, revoked)| revoked == key && (by == root || by == key))
    }
}

/// Why a trust file cannot be used. Its text follows the file's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileError {
    /// An allocation failed.
    OutOfMemory,
    /// The task is being killed.
    Interrupted,
    /// The line of this number, from 1, has this fault.
    Line(usize, &'static str),
}

impl FileError {
    /// The positive error number for `mount(2)`.
    pub fn errno(&self) -> i32 {
        const EINTR: i32 = 4;
        const ENOMEM: i32 = 12;
        const EINVAL: i32 = 22;
        match self {
            Self::OutOfMemory => ENOMEM,
            Self::Interrupted => EINTR,
            Self::Line(..) => EINVAL,
        }
    }
}

impl From<OutOfMemory> for FileError {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Interrupted => f.write_str("interrupted"),
            Self::Line(number, fault) => write!(f, "line {number} {fault}"),
        }
    }
}

impl core::error::Error for FileError {}

/// Adds a file's `image_key` lines to `keys`, and its revocations to `revoked`.
///
/// A line that is not understood is an error, since it may have been meant to keep something out.
pub fn read_trust_file(
    file: &[u8],
    keys: &mut Vec<Key>,
    revoked: &mut Revoked,
) -> Result<(), FileError> {
    let text = to_ascii(file)?;
    let mut number = 0usize;
    for line in text.split(|&byte| byte == b'\n') {
        number = number.saturating_add(1);
        relax().then_some(()).ok_or(FileError::Interrupted)?;
        let fault = |fault| FileError::Line(number, fault);
        let line = line.split(|&byte| byte == b'#').next();
        let line = line.unwrap_or_default().trim_ascii();
        let key_after = |name: &[u8]| {
            let value = line.strip_prefix(name)?.trim_ascii().strip_prefix(b"=")?;
            let key = Digest::parse(value.trim_ascii()).map(|it| it.0);
            Some(key.ok_or(fault("needs a key of 64 hexadecimal digits")))
        };
        if let Some(key) = key_after(b"image_key") {
            keys.push(key?)?;
        } else if let Some(key) = key_after(b"revoked_key") {
            revoked.pairs.push((key?, key?))?;
        } else if let Some(revocation) = Revocation::parse(line) {
            if !revocation.holds() {
                return Err(fault("is a revocation that was altered or forged"));
            }
            revoked.pairs.push((revocation.root, revocation.key))?;
        } else if !line.is_empty() {
            return Err(fault(
                "is not image_key=HEX, revoked_key=HEX or a line from `puzzlefs revoke`",
            ));
        }
    }
    Ok(())
}

/// Undoes what editors do: a byte-order mark, UTF-16, and CRLF or CR for the end of a line.
/// Beyond ASCII, which only a comment can use, the result is not faithful.
fn to_ascii(file: &[u8]) -> Result<Vec<u8>, OutOfMemory> {
    let narrow = |units: &[u8], decode: fn([u8; 2]) -> u16| {
        let narrow = |unit: &[u8; 2]| u8::try_from(decode(*unit)).unwrap_or(b'?');
        Vec::collect(units.as_chunks().0.iter().map(narrow))
    };
    let mut text = match file {
        [0xff, 0xfe, units @ ..] => narrow(units, u16::from_le_bytes),
        [0xfe, 0xff, units @ ..] => narrow(units, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, text @ ..] | text => Vec::from_slice(text),
    }?;
    // A comment must not swallow the line after it.
    let mut next = 0;
    for byte in text.iter_mut().rev() {
        if core::mem::replace(&mut next, *byte) != b'\n' && *byte == b'\r' {
            *byte = b'\n';
        }
    }
    Ok(text)
}
