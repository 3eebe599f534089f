//! What the kernel or a program supplies: storage, SHA-256, decoders and ciphers.

use crate::Digest;
use crate::format::encrypted::NONCE_LEN;
use core::fmt;

/// A positive Linux error number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub i32);

macro_rules! errnos {
    ($($name:ident = $number:literal, $text:literal;)*) => {
        impl Errno {
            $(#[doc = $text] pub const $name: Self = Self($number);)*
        }

        impl fmt::Display for Errno {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($number => f.write_str($text),)*
                    number => write!(f, "error {number}"),
                }
            }
        }
    };
}

errnos! {
    EPERM = 1, "operation not permitted";
    ENOENT = 2, "no such file or directory";
    EINTR = 4, "interrupted";
    EIO = 5, "input/output error";
    ENOMEM = 12, "out of memory";
    EACCES = 13, "permission denied";
    EEXIST = 17, "it exists and is not a regular file";
    ENOTDIR = 20, "not a directory";
    EINVAL = 22, "invalid argument";
    EMFILE = 24, "too many open files";
    EFBIG = 27, "too large";
    ENAMETOOLONG = 36, "name too long";
    ELOOP = 40, "too many levels of symbolic links";
    ENODATA = 61, "no data available";
    EBADMSG = 74, "bad message";
    EOPNOTSUPP = 95, "not supported";
    EUCLEAN = 117, "structure needs cleaning";
    EMEDIUMTYPE = 124, "wrong medium type";
    ENOKEY = 126, "required key not available";
    EKEYEXPIRED = 127, "key has expired";
    EKEYREVOKED = 128, "key has been revoked";
    EKEYREJECTED = 129, "key was rejected";
}

/// Why a [`Store`] could not open a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenError {
    /// It is a symlink, directory, fifo, socket or device.
    NotRegular,
    /// The host's own error; `ENOENT` if the file is missing.
    Host(Errno),
}

impl From<Errno> for OpenError {
    fn from(errno: Errno) -> Self {
        Self::Host(errno)
    }
}

/// An OCI layout directory.
pub trait Store {
    /// An open file of the store.
    type Blob: Blob;

    /// Opens `index.json`.
    fn open_index(&self) -> Result<Self::Blob, OpenError>;

    /// Opens `blobs/sha256/<digest>`.
    fn open_blob(&self, digest: &Digest) -> Result<Self::Blob, OpenError>;
}

/// An open regular file.
pub trait Blob {
    /// Its length in bytes.
    fn size(&self) -> u64;

    /// Reads like `pread`: it may fill less than `buffer`, and returns 0 only at the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Errno>;

    /// The SHA-256 fs-verity digest that the file system enforces on reads, if there is one.
    fn verity_digest(&self) -> Result<Option<Digest>, Errno>;
}

/// SHA-256.
pub trait Sha256 {
    /// Hashes `data`, which can be as large as an image's metadata.
    fn sha256(&mut self, data: &[u8]) -> Result<Digest, Errno>;
}

/// Why a decoder gave no output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    /// The input is invalid, or its output does not fit.
    Invalid,
    /// The host failed, and the input may be sound.
    Host(Errno),
}

/// One-shot zstd decompression.
pub trait Zstd {
    /// Decompresses all frames of `input` into `output`, and returns the length of the result.
    fn decompress(&mut self, input: &[u8], output: &mut [u8]) -> Result<usize, DecodeError>;
}

/// Runs the extensions that decode chunks. It need not be trusted: its output is checked.
pub trait Decoder {
    /// Decodes `input` with the extension whose blob is `extension`, and returns the length of
    /// the result. `output` is exactly as long as the metadata says that the result is.
    fn decode(
        &self,
        extension: &Digest,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<usize, DecodeError>;

    /// What decrypts the chunks before they are decoded, if the image is encrypted.
    fn cipher(&self) -> Option<&dyn Cipher> {
        None
    }
}

/// AES-256-GCM with one key, for any number of tasks at once. It wipes the key when it is dropped.
pub trait Cipher {
    /// Decrypts in place a ciphertext that ends in its tag, with no associated data. After an error
    /// `message` holds nothing of use.
    fn open(&self, nonce: &[u8; NONCE_LEN], message: &mut [u8]) -> Result<(), DecodeError>;
}

/// The algorithms that encrypted images need.
pub trait Crypto {
    /// What [`aes_256_gcm`](Self::aes_256_gcm) makes.
    type Cipher: Cipher;

    /// HMAC-SHA-256. The result is a secret, so it is written in place.
    fn hmac_sha256(&self, key: &[u8], data: &[u8], mac: &mut [u8; 32]) -> Result<(), Errno>;

    /// Prepares a key.
    fn aes_256_gcm(&self, key: &[u8; 32]) -> Result<Self::Cipher, Errno>;
}
