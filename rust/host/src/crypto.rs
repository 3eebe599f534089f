//! HMAC and AES-GCM, from `ring`.

use crate::{Decompressor, Hasher};
use puzzlefs_format::encrypted::{NONCE_LEN, TAG_LEN};
use puzzlefs_image::{
    Checks, Cipher, Crypto, DecodeError, Decoder, Digest, Errno, Error, Image, Key, Selector,
    Store, Unlock,
};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::hmac;

/// More than `ring` uses of the stack while it prepares a key.
const STACK_TO_WIPE: usize = 16 << 10;

/// The algorithms, for an image.
#[derive(Clone, Copy, Debug, Default)]
pub struct Algorithms;

/// AES-256-GCM with one key. As a [`Decoder`] it decrypts, and runs no extension.
pub struct AesGcm(Box<LessSafeKey>);

/// Runs `job`, and wipes the copies of keys that it left in its stack frames.
pub(crate) fn without_traces<T>(job: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn below<T>(job: impl FnOnce() -> T) -> T {
        job()
    }
    let result = below(job);
    zeroize::zeroize_stack::<STACK_TO_WIPE>();
    result
}

pub(crate) fn hmac_sha256(key: &[u8], data: &[u8], mac: &mut [u8; 32]) {
    without_traces(|| {
        mac.copy_from_slice(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), data).as_ref());
    });
}

fn expand(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has the right length"))
}

impl AesGcm {
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(without_traces(|| Box::new(expand(key))))
    }

    /// Encrypts in place, and returns the tag.
    pub(crate) fn seal(&self, nonce: [u8; NONCE_LEN], plaintext: &mut [u8]) -> [u8; TAG_LEN] {
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = self
            .0
            .seal_in_place_separate_tag(nonce, Aad::empty(), plaintext);
        let tag = tag.expect("no blob nears GCM's limit of 64 GiB");
        tag.as_ref().try_into().expect("GCM's tag has 16 bytes")
    }
}

impl Drop for AesGcm {
    /// `ring` wipes nothing, but a key is one flat value that another can overwrite.
    fn drop(&mut self) {
        *self.0 = expand(&[0; 32]);
        zeroize::optimization_barrier(&*self.0);
    }
}

impl Cipher for AesGcm {
    fn open(&self, nonce: &[u8; NONCE_LEN], message: &mut [u8]) -> Result<(), DecodeError> {
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let opened = self.0.open_in_place(nonce, Aad::empty(), message);
        opened.map(drop).map_err(|_| DecodeError::Invalid)
    }
}

impl Decoder for AesGcm {
    fn decode(&self, _: &Digest, _: &[u8], _: &mut [u8]) -> Result<usize, DecodeError> {
        Err(DecodeError::Host(Errno::EOPNOTSUPP))
    }

    fn cipher(&self) -> Option<&dyn Cipher> {
        Some(self)
    }
}

impl Crypto for Algorithms {
    type Cipher = AesGcm;

    fn hmac_sha256(&self, key: &[u8], data: &[u8], mac: &mut [u8; 32]) -> Result<(), Errno> {
        hmac_sha256(key, data, mac);
        Ok(())
    }

    fn aes_256_gcm(&self, key: &[u8; 32]) -> Result<AesGcm, Errno> {
        Ok(AesGcm::new(key))
    }
}

/// Does [`Image::open_with_keys`] with user space's tools.
pub fn open_with_keys(
    store: &impl Store,
    selector: Selector<'_>,
    checks: Checks,
    keys: &[Key],
) -> Result<(Image, Option<AesGcm>), Error> {
    let unlock = Unlock {
        keys,
        crypto: &Algorithms,
        zstd: &mut Decompressor::default(),
    };
    Image::open_with_keys(store, &mut Hasher, selector, checks, unlock)
}
