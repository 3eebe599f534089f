//! The text of a key, an encrypted rootfs blob, and the plaintext of a rootfs and of a chunk.
//!
//! No fuzzer finds a tag, so here the cipher accepts every message and leaves it as it is.

#![no_main]

use puzzlefs_format::encrypted::{self, NONCE_LEN, TAG_LEN};
use puzzlefs_host::{Algorithms, Decompressor, Hasher, read_chunk};
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_image::{
    Check, Checks, Chunk, Cipher, Crypto, DecodeError, Decoder, Digest, Encoding, Errno, Image,
    Key, Selector, Unlock,
};
use puzzlefs_specimens::{MemBlob, MemStore};

struct Transparent;

impl Cipher for Transparent {
    fn open(&self, _: &[u8; NONCE_LEN], _: &mut [u8]) -> Result<(), DecodeError> {
        Ok(())
    }
}

impl Crypto for Transparent {
    type Cipher = Self;

    fn hmac_sha256(&self, key: &[u8], data: &[u8], mac: &mut [u8; 32]) -> Result<(), Errno> {
        Algorithms.hmac_sha256(key, data, mac)
    }

    fn aes_256_gcm(&self, _: &[u8; 32]) -> Result<Self, Errno> {
        Ok(Self)
    }
}

impl Decoder for Transparent {
    fn decode(&self, _: &Digest, _: &[u8], _: &mut [u8]) -> Result<usize, DecodeError> {
        Err(DecodeError::Invalid)
    }

    fn cipher(&self) -> Option<&dyn Cipher> {
        Some(self)
    }
}

fn open(rootfs: &[u8], key: &Key) {
    let mut store = MemStore::default();
    let manifest = Selector::Manifest(store.put_rootfs(rootfs));
    let unlock = Unlock {
        keys: std::slice::from_ref(key),
        crypto: &Transparent,
        zstd: &mut Decompressor::default(),
    };
    let opened = Image::open_with_keys(&store, &mut Hasher, manifest, Checks::Sha256, unlock);
    if let Ok((image, cipher)) = opened {
        assert_eq!(image.key_id().is_some(), cipher.is_some());
        image.blobs().unwrap();
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(key) = Key::parse(input)
        .unwrap()
        .filter(|_| input.len() != Key::LEN)
    {
        let digits = input.iter().filter(|byte| byte.is_ascii_hexdigit());
        let digits = Vec::from_iter(digits.copied());
        assert_eq!(Digest::parse(&digits), Some(Digest(*key.bytes())));
    }
    Key::is_spelled_by(input);

    let key = Key::parse(&[7; 32]).unwrap().unwrap();
    let message = [input, &[0; TAG_LEN + NONCE_LEN]].concat();
    let header = encrypted::header(&key.id(&Algorithms).unwrap());
    open(&Vec::from_iter(header.chain(message.clone())), &key);
    if encrypted::parse_header(input).is_some() {
        open(input, &key);
    }

    let chunk = Chunk {
        digest: Digest::default(),
        encoding: Encoding::Zstd,
        check: Check::None,
    };
    let mut store = MemStore::default();
    store.blobs.insert(chunk.digest, MemBlob::new(&message));
    let decoded = read_chunk(&store, &chunk, Some(&Transparent));
    assert!(decoded.iter().all(|bytes| bytes.len() <= MAX_CHUNK_LEN));
});
