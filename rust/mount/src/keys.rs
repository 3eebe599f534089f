//! The keys of encrypted images, from the places that the options name.

use crate::{MountError, Options};
use puzzlefs_base::{Escaped, Vec};
use puzzlefs_image::{Cipher, Crypto, DecodeError, Errno, Key};
use zeroize::Zeroize;

/// Where the host keeps keys. Both functions give the text's length, which may exceed `buffer`'s.
/// They leave no other copy of it.
pub trait Keys: Crypto {
    /// Reads the mounter's file.
    fn read_file(&self, path: &[u8], buffer: &mut [u8]) -> Result<usize, Errno>;

    /// Reads the key with this description from the mounter's keyrings.
    fn read_keyring(&self, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno>;
}

/// What `key_file=` or `key=` names.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum KeySource {
    File(Vec<u8>),
    Keyring(Vec<u8>),
}

/// The text of a key, which is wiped when it is dropped.
struct Text(Vec<u8>);

impl Drop for Text {
    fn drop(&mut self) {
        self.0.iter_mut().zeroize();
    }
}

impl KeySource {
    fn load(&self, keys: &impl Keys) -> Result<Key, MountError> {
        let mut text = Text(Vec::filled(0, Key::MAX_TEXT_LEN)?);
        let (what, name, read) = match self {
            Self::File(path) => ("key file", path, keys.read_file(path, &mut text.0)),
            Self::Keyring(name) => ("key", name, keys.read_keyring(name, &mut text.0)),
        };
        let refuse = |Errno(errno), cause: core::fmt::Arguments<'_>| {
            let name = Escaped(name);
            MountError::refused(errno, format_args!("the {what} \"{name}\" {cause}"))
        };
        let len = read.map_err(|errno| match (errno, self) {
            (Errno::ENOENT, _) => refuse(Errno::ENOKEY, format_args!("does not exist")),
            (Errno::ENOKEY, _) => refuse(errno, format_args!("is in none of your keyrings")),
            (Errno::EINVAL, Self::File(_)) => refuse(errno, format_args!("is not a regular file")),
            _ => refuse(errno, format_args!("cannot be read: {errno}")),
        })?;
        let whole = text.0.get(..len).filter(|_| len < Key::MAX_TEXT_LEN);
        Key::parse(whole.unwrap_or_default())?
            .ok_or_else(|| refuse(Errno::EKEYREJECTED, format_args!("must have {}", Key::FORM)))
    }
}

impl Options {
    /// Reads every key that `key_file=` and `key=` name.
    pub fn load_keys(&self, keys: &impl Keys) -> Result<Vec<Key>, MountError> {
        let mut loaded = Vec::new();
        for source in &self.key_sources {
            loaded.push(source.load(keys)?)?;
        }
        Ok(loaded)
    }

    /// Whether they name a key, so that the image must be encrypted.
    pub fn names_key(&self) -> bool {
        !self.key_sources.is_empty()
    }
}

/// The keys of a host that has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoKeys;

/// There is no such value.
pub enum NoCipher {}

impl Cipher for NoCipher {
    fn open(&self, _: &[u8; 12], _: &mut [u8]) -> Result<(), DecodeError> {
        match *self {}
    }
}

impl Crypto for NoKeys {
    type Cipher = NoCipher;

    fn hmac_sha256(&self, _: &[u8], _: &[u8], _: &mut [u8; 32]) -> Result<(), Errno> {
        Err(Errno::EOPNOTSUPP)
    }

    fn aes_256_gcm(&self, _: &[u8; 32]) -> Result<NoCipher, Errno> {
        Err(Errno::EOPNOTSUPP)
    }
}

impl Keys for NoKeys {
    fn read_file(&self, _: &[u8], _: &mut [u8]) -> Result<usize, Errno> {
        Err(Errno::EOPNOTSUPP)
    }

    fn read_keyring(&self, _: &[u8], _: &mut [u8]) -> Result<usize, Errno> {
        Err(Errno::EOPNOTSUPP)
    }
}

/// The keys that [`Mount::open`](crate::Mount::open) uses.
#[cfg(not(feature = "std"))]
pub use NoKeys as DefaultKeys;
/// The keys that [`Mount::open`](crate::Mount::open) uses.
#[cfg(feature = "std")]
pub use puzzlefs_host::Algorithms as DefaultKeys;

#[cfg(feature = "std")]
impl Keys for DefaultKeys {
    fn read_file(&self, path: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
        let path: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(path);
        puzzlefs_host::keys::read_file(path.as_ref(), buffer)
    }

    fn read_keyring(&self, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
        let name = str::from_utf8(name).map_err(|_| Errno::EINVAL)?;
        puzzlefs_host::keys::read_keyring(name, buffer)
    }
}
