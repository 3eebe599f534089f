//! Taking encryption off and putting it back, so that the rest of this crate works on plain bytes.
//!
//! Encryption is deterministic, so a rebuilt chunk gets its blob back. For an image in the clear,
//! every function here changes nothing.

use puzzlefs_host::{Algorithms, Sealer};
use puzzlefs_image::Key;
use puzzlefs_store::Digest;

use crate::{Error, Index};

const INDEX_MAGIC: &[u8; 8] = b"PZFSDIE1";

pub struct Vault(Option<Sealer>);

impl Vault {
    /// For an image that is encrypted with the key that has this ID, if any.
    pub fn new(key_id: Option<&puzzlefs_image::Digest>, keys: &[Key]) -> Result<Self, Error> {
        let sealer = key_id.map(|id| Sealer::new(Key::find(keys, &Algorithms, id)?));
        Ok(Self(sealer.transpose()?))
    }

    pub fn is_encrypted(&self) -> bool {
        self.0.is_some()
    }

    /// Gives nothing for a blob that is not of this key.
    pub fn open_chunk(&self, blob: Vec<u8>) -> Option<Vec<u8>> {
        match &self.0 {
            Some(sealer) => sealer.open_chunk(&blob),
            None => Some(blob),
        }
    }

    pub fn seal_chunk(&self, encoded: Vec<u8>) -> Vec<u8> {
        match &self.0 {
            Some(sealer) => sealer.seal_chunk(&encoded),
            None => encoded,
        }
    }

    /// The rootfs in an encrypted rootfs blob.
    pub fn open_rootfs(&self, blob: &[u8]) -> Option<Vec<u8>> {
        self.0.as_ref()?.open_rootfs(blob)
    }

    /// What the patches of metadata work on: an image's blobs that are no chunks, decrypted and joined.
    pub fn join_metadata<E>(
        &self,
        blobs: impl Iterator<Item = Result<Vec<u8>, E>>,
    ) -> Result<Vec<u8>, E> {
        let mut joined = Vec::new();
        for blob in blobs {
            let blob = blob?;
            joined.extend(self.open_rootfs(&blob).unwrap_or(blob));
        }
        Ok(joined)
    }

    pub fn seal_rootfs(&self, rootfs: &[u8]) -> Option<Vec<u8>> {
        self.0.as_ref()?.seal_rootfs(rootfs).ok()
    }

    pub fn open_patch(&self, patch: &[u8]) -> Result<Vec<u8>, Error> {
        match &self.0 {
            Some(sealer) => sealer.open_delta(patch).ok_or(Error::Damaged),
            None => Ok(patch.to_vec()),
        }
    }

    pub fn seal_patch(&self, patch: Vec<u8>) -> Vec<u8> {
        match &self.0 {
            Some(sealer) => sealer.seal_delta(&patch),
            None => patch,
        }
    }

    pub fn open_index(&self, bytes: &[u8]) -> Result<Index, Error> {
        match (&self.0, split_index(bytes)) {
            (None, None) => Index::decode(bytes),
            (Some(_), Some((_, sealed))) => Index::decode(&self.open_patch(sealed)?),
            _ => Err(Error::Damaged),
        }
    }

    /// The base stays in the clear, because it says which key is needed.
    pub fn seal_index(&self, index: &Index) -> Result<Vec<u8>, Error> {
        let bytes = self.seal_patch(index.encode()?);
        Ok(match self.is_encrypted() {
            true => [&INDEX_MAGIC[..], &index.base.0, &bytes].concat(),
            false => bytes,
        })
    }
}

/// The image that a delta with this index starts from.
pub fn base_of(index: &[u8]) -> Result<Digest, Error> {
    match split_index(index) {
        Some((base, _)) => Ok(base),
        None => Ok(Index::decode(index)?.base),
    }
}

fn split_index(bytes: &[u8]) -> Option<(Digest, &[u8])> {
    let (base, sealed) = bytes.strip_prefix(INDEX_MAGIC)?.split_first_chunk()?;
    Some((Digest(*base), sealed))
}
