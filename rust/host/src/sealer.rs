//! Encrypting blobs and deltas.
//!
//! A nonce is an HMAC of the plaintext. So equal chunks give equal blobs, and two plaintexts never
//! share a nonce but by a chance of 2⁻⁹⁶.

use crate::crypto::hmac_sha256;
use crate::{AesGcm, Algorithms, Decompressor};
use puzzlefs_format::encrypted::{self, FRAME_LEN, NONCE_LEN, OVERHEAD};
use puzzlefs_image::{Digest, Error, Key, KeyUse, decompress_rootfs, unseal};
use std::io;

/// Blobs are padded to a multiple of this at least, so that a small file's length stays hidden too.
const BLOB_STEP: usize = 1024;
/// An update moves all the metadata, so it is worth more effort than a chunk.
const METADATA_LEVEL: i32 = 9;

/// All that is derived from one key. It does not keep that key.
pub struct Sealer {
    key_id: Digest,
    chunks: Keys,
    metadata: Keys,
    deltas: Keys,
    cut_points: Key,
}

/// The keys for one kind of message.
struct Keys {
    cipher: AesGcm,
    nonces: Key,
}

impl Keys {
    fn new(key: &Key, cipher: KeyUse, nonces: KeyUse) -> Result<Self, Error> {
        Ok(Self {
            cipher: AesGcm::new(key.derive(&Algorithms, cipher)?.bytes()),
            nonces: key.derive(&Algorithms, nonces)?,
        })
    }

    fn seal(&self, content: &[u8], least_step: usize) -> Vec<u8> {
        let content_len = u32::try_from(content.len()).expect("limits keep blobs below 4 GiB");
        let len = encrypted::sealed_len(content.len(), least_step).expect("as above");
        let mut message = Vec::with_capacity(len);
        message.extend(content);
        message.resize(len - OVERHEAD, 0);
        message.extend(content_len.to_le_bytes());
        let mut mac = [0; 32];
        hmac_sha256(self.nonces.bytes(), &message, &mut mac);
        let nonce: [u8; NONCE_LEN] = std::array::from_fn(|index| mac[index]);
        let tag = self.cipher.seal(nonce, &mut message);
        message.extend(tag.into_iter().chain(nonce));
        message
    }

    fn open(&self, message: &[u8]) -> Option<Vec<u8>> {
        let mut bytes = message.to_vec();
        let len = unseal(&self.cipher, &mut bytes).ok()?.len();
        bytes.truncate(len);
        Some(bytes)
    }
}

impl Sealer {
    /// Derives the keys.
    pub fn new(key: &Key) -> Result<Self, Error> {
        Ok(Self {
            key_id: key.id(&Algorithms)?,
            chunks: Keys::new(key, KeyUse::ChunkKey, KeyUse::ChunkNonce)?,
            metadata: Keys::new(key, KeyUse::MetadataKey, KeyUse::MetadataNonce)?,
            deltas: Keys::new(key, KeyUse::DeltaKey, KeyUse::DeltaNonce)?,
            cut_points: key.derive(&Algorithms, KeyUse::CutPoints)?,
        })
    }

    /// The ID of its key.
    pub fn key_id(&self) -> &Digest {
        &self.key_id
    }

    /// The number for this byte in the table that decides where chunks end.
    pub fn gear(&self, byte: u8) -> u64 {
        let mut mac = [0; 32];
        hmac_sha256(self.cut_points.bytes(), &[byte], &mut mac);
        u64::from_le_bytes(std::array::from_fn(|index| mac[index]))
    }

    /// The blob of a chunk that is compressed or encoded already.
    pub fn seal_chunk(&self, encoded: &[u8]) -> Vec<u8> {
        self.chunks.seal(encoded, BLOB_STEP)
    }

    /// Undoes [`seal_chunk`](Self::seal_chunk), if this key made the blob.
    pub fn open_chunk(&self, blob: &[u8]) -> Option<Vec<u8>> {
        self.chunks.open(blob)
    }

    /// The blob of a rootfs.
    pub fn seal_rootfs(&self, rootfs: &[u8]) -> io::Result<Vec<u8>> {
        let len_of = |bytes: &[u8]| u32::try_from(bytes.len()).map_err(io::Error::other);
        let mut zstd = zstd::bulk::Compressor::new(METADATA_LEVEL)?;
        let mut content = len_of(rootfs)?.to_le_bytes().to_vec();
        for part in rootfs.chunks(FRAME_LEN) {
            let frame = zstd.compress(part)?;
            content.extend(len_of(&frame)?.to_le_bytes());
            content.extend(frame);
        }
        let header = encrypted::header(&self.key_id);
        Ok(header
            .chain(self.metadata.seal(&content, BLOB_STEP))
            .collect())
    }

    /// Undoes [`seal_rootfs`](Self::seal_rootfs), if this key made the blob.
    pub fn open_rootfs(&self, blob: &[u8]) -> Option<Vec<u8>> {
        let (_, start) = encrypted::parse_header(blob)?;
        let content = self.metadata.open(&blob[start..])?;
        let rootfs = decompress_rootfs(&mut Decompressor::default(), &content);
        Some(rootfs.ok()?.to_vec())
    }

    /// Encrypts a patch, or the index of a delta.
    pub fn seal_delta(&self, part: &[u8]) -> Vec<u8> {
        self.deltas.seal(part, 1)
    }

    /// Undoes [`seal_delta`](Self::seal_delta), if this key made the message.
    pub fn open_delta(&self, message: &[u8]) -> Option<Vec<u8>> {
        self.deltas.open(message)
    }
}
