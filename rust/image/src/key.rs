//! The key of encrypted images, and the keys that are derived from it.

use crate::{Crypto, Digest, Error};
use core::fmt;
use puzzlefs_base::{Box, OutOfMemory};
use zeroize::Zeroize;

/// HKDF's salt.
const SALT: &[u8] = b"PuzzleFS encryption 1";

/// 32 secret bytes. They never leave their place on the heap, and are wiped when it is dropped.
pub struct Key(Box<[u8; Key::LEN]>);

/// What a derived key is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyUse {
    /// It is public, and names the key.
    Id,
    /// It encrypts chunks.
    ChunkKey,
    /// It makes their nonces.
    ChunkNonce,
    /// It encrypts rootfs blobs.
    MetadataKey,
    /// It makes their nonces.
    MetadataNonce,
    /// It encrypts deltas.
    DeltaKey,
    /// It makes their nonces.
    DeltaNonce,
    /// It decides where chunks end.
    CutPoints,
}

impl KeyUse {
    /// HKDF's `info`, and the number of the only block.
    fn block(self) -> &'static [u8] {
        match self {
            Self::Id => b"key id\x01",
            Self::ChunkKey => b"chunk key\x01",
            Self::ChunkNonce => b"chunk nonce\x01",
            Self::MetadataKey => b"metadata key\x01",
            Self::MetadataNonce => b"metadata nonce\x01",
            Self::DeltaKey => b"delta key\x01",
            Self::DeltaNonce => b"delta nonce\x01",
            Self::CutPoints => b"cut points\x01",
        }
    }
}

impl Key {
    /// Bytes in a key.
    pub const LEN: usize = 32;
    /// No text that [`parse`](Self::parse) is given need be longer.
    pub const MAX_TEXT_LEN: usize = 1024;
    /// Says what [`parse`](Self::parse) takes.
    pub const FORM: &str = "32 bytes, raw or as the 64 digits that `openssl rand -hex 32` writes";

    fn blank() -> Result<Self, OutOfMemory> {
        Box::new([0; Self::LEN]).map(Self)
    }

    fn from_raw(raw: &[u8; Self::LEN]) -> Result<Self, OutOfMemory> {
        let mut key = Self::blank()?;
        key.0.copy_from_slice(raw);
        Ok(key)
    }

    /// Reads 32 raw bytes, or 64 hex digits in any form that an editor saves. Else it gives `None`.
    pub fn parse(text: &[u8]) -> Result<Option<Self>, OutOfMemory> {
        if let Ok(raw) = text.try_into() {
            return Self::from_raw(raw).map(Some);
        }
        let (mut key, mut digits) = (Self::blank()?, hex_digits(text));
        let filled = key.0.iter_mut().try_for_each(|byte| {
            *byte = digits.next()?? << 4 | digits.next()??;
            Some(())
        });
        Ok(filled.filter(|()| digits.next().is_none()).map(|()| key))
    }

    /// Whether the name of a key, or the last part of a path, is itself a key in hex. Such a
    /// mistake must be refused before the name is shown anywhere.
    pub fn is_spelled_by(name: &[u8]) -> bool {
        let last = name.iter().rev().take_while(|&&byte| byte != b'/');
        let mut characters = last.filter(|byte| !byte.is_ascii_whitespace());
        let digits = characters.try_fold(0usize, |count, byte| {
            byte.is_ascii_hexdigit().then(|| count.wrapping_add(1))
        });
        digits == Some(2 * Self::LEN)
    }

    /// The secret.
    pub fn bytes(&self) -> &[u8; Self::LEN] {
        &self.0
    }

    /// A second key with the same secret.
    pub fn try_clone(&self) -> Result<Self, OutOfMemory> {
        Self::from_raw(self.bytes())
    }

    /// The key for one use.
    pub fn derive(&self, crypto: &impl Crypto, usage: KeyUse) -> Result<Self, Error> {
        Self::hkdf(crypto, SALT, self.bytes(), usage.block())
    }

    /// The first block of HKDF-SHA-256 (RFC 5869). `block` is its `info`, and then the byte 1.
    pub fn hkdf(
        crypto: &impl Crypto,
        salt: &[u8],
        secret: &[u8],
        block: &[u8],
    ) -> Result<Self, Error> {
        let (mut extracted, mut derived) = (Self::blank()?, Self::blank()?);
        crypto
            .hmac_sha256(salt, secret, &mut extracted.0)
            .and_then(|()| crypto.hmac_sha256(extracted.bytes(), block, &mut derived.0))
            .map_err(Error::Crypto)?;
        Ok(derived)
    }

    /// Its public name, which each of its images has in the clear.
    pub fn id(&self, crypto: &impl Crypto) -> Result<Digest, Error> {
        Ok(Digest(*self.derive(crypto, KeyUse::Id)?.bytes()))
    }

    /// The one of `keys` that has this ID.
    pub fn find<'a>(
        keys: &'a [Self],
        crypto: &impl Crypto,
        id: &Digest,
    ) -> Result<&'a Self, Error> {
        for key in keys {
            if key.id(crypto)? == *id {
                return Ok(key);
            }
        }
        Err(match keys {
            [] => Error::NoKey(*id),
            _ => Error::WrongKey(*id),
        })
    }
}

/// The value of each character but white space and a byte-order mark, if it is a hex digit.
fn hex_digits(text: &[u8]) -> impl Iterator<Item = Option<u8>> {
    let (text, is_utf16) = match text {
        [0xff, 0xfe, rest @ ..] | [0xfe, 0xff, rest @ ..] => (rest, true),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => (rest, false),
    };
    text.iter()
        .filter(move |&&byte| !(byte.is_ascii_whitespace() || is_utf16 && byte == 0))
        .map(|&byte| char::from(byte).to_digit(16).map(|digit| digit as u8))
}

impl Drop for Key {
    fn drop(&mut self) {
        self.0.iter_mut().zeroize();
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key")
    }
}
