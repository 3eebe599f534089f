//! The values that metadata holds, and the rules that reader and encoder both apply to them.

use crate::{Digest, Error, limits};

/// The number of the root directory.
pub const ROOT_INO: u64 = 1;

/// The type of an inode. Its value is that of `d_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum FileType {
    /// A named pipe.
    Fifo = 1,
    /// A character device.
    CharDevice = 2,
    /// A directory.
    Directory = 4,
    /// A block device.
    BlockDevice = 6,
    /// A regular file.
    File = 8,
    /// A symbolic link.
    Symlink = 10,
    /// A socket.
    Socket = 12,
}

impl FileType {
    /// Its `S_IF*` bits.
    #[inline]
    pub fn mode_bits(self) -> u32 {
        (self as u32) << 12
    }

    /// Whether it has a device number.
    #[inline]
    pub fn is_device(self) -> bool {
        matches!(self, Self::CharDevice | Self::BlockDevice)
    }
}

/// A time since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// Whole seconds, negative before 1970.
    pub secs: i64,
    /// Nanoseconds after those, fewer than a billion.
    pub nanos: u32,
}

/// The attributes that every inode stores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stat {
    /// The low twelve bits of the mode.
    pub permissions: u16,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The modification time.
    pub mtime: Timestamp,
}

impl Stat {
    #[inline]
    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.mtime.nanos >= 1_000_000_000 {
            return Err(Error::Malformed("a time has too many nanoseconds"));
        }
        Ok(())
    }
}

/// A device number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Device {
    /// At most [`limits::MAX_MAJOR`].
    pub major: u32,
    /// At most [`limits::MAX_MINOR`].
    pub minor: u32,
}

impl Device {
    /// Refuses what Linux would cut down to the number of some other device.
    pub(crate) fn new(major: u64, minor: u64) -> Result<Self, Error> {
        if major > limits::MAX_MAJOR.into() || minor > limits::MAX_MINOR.into() {
            return Err(Error::Malformed("a device number is past 4095:1048575"));
        }
        Ok(Self {
            major: major as u32,
            minor: minor as u32,
        })
    }
}

/// An extended attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Xattr<'a> {
    /// Its name, with the namespace.
    pub name: &'a [u8],
    /// Its value, as `getxattr` gives it.
    pub value: &'a [u8],
}

impl Xattr<'_> {
    pub(crate) fn check(&self) -> Result<(), Error> {
        Error::limit("an xattr's name", self.name.len(), limits::MAX_NAME_LEN)?;
        Error::limit(
            "an xattr's value",
            self.value.len(),
            limits::MAX_XATTR_VALUE_LEN,
        )?;
        if self.name.is_empty() || has_nul(self.name) {
            return Err(Error::Malformed("an xattr's name is empty or has a NUL"));
        }
        Ok(())
    }
}

/// How a blob holds a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Encoding {
    /// As it is.
    Raw,
    /// As zstd frames, and in v3 a seek table.
    Zstd,
    /// In a form that an extension decodes.
    Codec(Codec),
}

impl Encoding {
    /// Its codec, if an extension decodes it.
    #[inline]
    pub fn codec(&self) -> Option<&Codec> {
        match self {
            Self::Codec(codec) => Some(codec),
            Self::Raw | Self::Zstd => None,
        }
    }
}

/// Who decodes a chunk, and what must come out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Codec {
    /// The blob of an attached extension that is required.
    pub decoder: Digest,
    /// The length of the decoded chunk.
    pub decoded_len: u32,
    /// The SHA-256 of the decoded chunk.
    pub decoded_sha256: Digest,
}

impl Codec {
    pub(crate) fn check(&self, extensions: &[Extension]) -> Result<(), Error> {
        Error::limit("a chunk", self.decoded_len as usize, limits::MAX_CHUNK_LEN)?;
        let decodes = |it: &Extension| it.required && it.digest == self.decoder;
        if !extensions.iter().any(decodes) {
            return Err(Error::Malformed(
                "a chunk's decoder is not a required extension",
            ));
        }
        Ok(())
    }
}

/// An extension that is attached to an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extension {
    /// The name of its blob, a signed Wasm module.
    pub digest: Digest,
    /// The fs-verity digest of that blob.
    pub verity: Digest,
    /// The image must not be mounted without it, and so upstream's tools refuse the image.
    pub required: bool,
}

/// Checks that a piece is not empty and ends inside its chunk, as far as that is known.
#[inline]
pub(crate) fn check_range(offset: u64, len: u64, codec: Option<&Codec>) -> Result<(), Error> {
    let room = codec.map_or(limits::MAX_CHUNK_LEN as u64, |it| it.decoded_len.into());
    if len == 0 || offset.saturating_add(len) > room {
        return Err(Error::Malformed(
            "a file's piece is empty or ends past its chunk",
        ));
    }
    Ok(())
}

/// Checks that `name` can be an entry of a directory.
#[inline]
pub fn check_name(name: &[u8]) -> Result<(), Error> {
    Error::limit("a file's name", name.len(), limits::MAX_NAME_LEN)?;
    if matches!(name, b"" | b"." | b"..") {
        return Err(Error::Malformed("a file's name is empty, \".\" or \"..\""));
    }
    if name.iter().any(|&byte| byte == b'/' || byte == 0) {
        return Err(Error::Malformed("a file's name has a slash or a NUL"));
    }
    Ok(())
}

pub(crate) fn check_target(target: &[u8]) -> Result<(), Error> {
    Error::limit("a symlink's target", target.len(), limits::MAX_TARGET_LEN)?;
    if target.is_empty() || has_nul(target) {
        return Err(Error::Malformed("a symlink's target is empty or has a NUL"));
    }
    Ok(())
}

#[expect(
    clippy::manual_contains,
    reason = "core's memchr refers to panic routines"
)]
fn has_nul(bytes: &[u8]) -> bool {
    bytes.iter().any(|&byte| byte == 0)
}
