//! From encrypted blobs to what they hold.

use crate::format::encrypted::{self, FRAME_LEN, Frames};
use crate::format::{self, relax};
use crate::{BlobFault, Cipher, DecodeError, Error, Zstd};
use puzzlefs_base::Vec;

/// Authenticates a sealed message, decrypts it in place, and returns its content.
pub fn unseal<'a>(cipher: &dyn Cipher, message: &'a mut [u8]) -> Result<&'a [u8], BlobFault> {
    let (ciphertext, nonce) = encrypted::split_nonce(message).ok_or(BlobFault::Unauthentic)?;
    cipher
        .open(nonce, ciphertext)
        .map_err(|error| match error {
            DecodeError::Invalid => BlobFault::Unauthentic,
            DecodeError::Host(errno) => BlobFault::Host(errno),
        })?;
    encrypted::content(message).ok_or(BlobFault::Unauthentic)
}

/// The rootfs, from the content of its encrypted blob.
pub fn decompress_rootfs(zstd: &mut dyn Zstd, content: &[u8]) -> Result<Vec<u8>, Error> {
    let mut frames = Frames::parse(content)?;
    let mut rootfs = Vec::new();
    while let left @ 1.. = frames.decoded_len.saturating_sub(rootfs.len()) {
        relax()?;
        let (frame, start, len) = (frames.take()?, rootfs.len(), left.min(FRAME_LEN));
        // The claimed length is believed only once a first frame has proved full.
        if start == FRAME_LEN {
            rootfs.reserve(left)?;
        }
        rootfs.resize(start.saturating_add(len), 0)?;
        match zstd.decompress(frame, rootfs.get_mut(start..).unwrap_or_default()) {
            Ok(decoded) if decoded == len => {}
            Err(DecodeError::Host(_)) => return Err(format::Error::OutOfMemory.into()),
            _ => return Err(Frames::MALFORMED.into()),
        }
    }
    match frames.is_empty() {
        true => Ok(rootfs),
        false => Err(Frames::MALFORMED.into()),
    }
}
