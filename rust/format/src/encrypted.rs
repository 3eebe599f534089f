//! The framing of encrypted blobs. The ciphers are the host's.
//!
//! A *sealed message* is a ciphertext, its tag and its nonce. The plaintext is the content, zeros,
//! and the content's length. So the content starts where the blob does, and is decrypted in place.

use crate::{Digest, Error, limits};

/// Bytes in the nonce of AES-256-GCM.
pub const NONCE_LEN: usize = 12;
/// Bytes in its tag.
pub const TAG_LEN: usize = 16;
/// Bytes in a sealed message besides its content and its padding.
pub const OVERHEAD: usize = 4 + TAG_LEN + NONCE_LEN;
/// Bytes of a rootfs in each of its zstd frames but the last.
pub const FRAME_LEN: usize = 4 << 20;

/// The version in the header of an encrypted rootfs.
pub const VERSION: u64 = 2 << 32 | 3;
/// A Cap'n Proto message of one segment, whose root is a rootfs with nothing but [`VERSION`]. Every
/// reader that knows no encryption gets that far, and refuses the version.
const STUB: [u64; 5] = [4 << 32, 0x0002_0001 << 32, VERSION, 0, 0];

/// The length of the message that seals so much content. It is a multiple of `least_step`, a power
/// of two, and is rounded up by the rule of Padmé to hide its low bits.
pub fn sealed_len(content_len: usize, least_step: usize) -> Option<usize> {
    let len = content_len.checked_add(OVERHEAD)?;
    let exponent = len.checked_ilog2()?;
    let kept_bits = exponent.checked_ilog2()?.checked_add(1)?;
    let step = 1usize.checked_shl(exponent.checked_sub(kept_bits)?)?;
    len.checked_next_multiple_of(step.max(least_step))
}

/// Splits a sealed message into its ciphertext with the tag, and its nonce.
pub fn split_nonce(message: &mut [u8]) -> Option<(&mut [u8], &[u8; NONCE_LEN])> {
    let is_whole = message.len() >= OVERHEAD;
    let (rest, nonce) = message.split_last_chunk_mut().filter(|_| is_whole)?;
    Some((rest, nonce))
}

/// The content of a sealed message that was decrypted in place.
pub fn content(message: &[u8]) -> Option<&[u8]> {
    let (plaintext, _) = message.split_last_chunk::<{ TAG_LEN + NONCE_LEN }>()?;
    let (padded, len) = plaintext.split_last_chunk()?;
    padded.get(..u32::from_le_bytes(*len) as usize)
}

/// What comes before the sealed message in a rootfs blob that is encrypted with this key.
pub fn header(key_id: &Digest) -> impl Iterator<Item = u8> + use<> {
    STUB.into_iter().flat_map(u64::to_le_bytes).chain(key_id.0)
}

/// The ID of the key and the place of the sealed message, if this is an encrypted rootfs blob.
pub fn parse_header(blob: &[u8]) -> Option<(Digest, usize)> {
    const LEN: usize = size_of::<[u64; 5]>();
    let (stub, rest) = blob.split_first_chunk::<LEN>()?;
    let words = stub.as_chunks().0.iter().copied().map(u64::from_le_bytes);
    let key_id = rest.first_chunk().filter(|_| words.eq(STUB))?;
    Some((Digest(*key_id), LEN + 32))
}

/// The content of an encrypted rootfs blob: a length, then zstd frames, each after its own length.
pub struct Frames<'a> {
    /// The length of the rootfs.
    pub decoded_len: usize,
    rest: &'a [u8],
}

impl<'a> Frames<'a> {
    /// What a reader says of content that breaks the rules.
    pub const MALFORMED: Error = Error::Malformed("the decrypted rootfs does not decompress");

    /// Reads the length, and checks it against the limit.
    pub fn parse(content: &'a [u8]) -> Result<Self, Error> {
        let (decoded_len, rest) = split_len(content).ok_or(Self::MALFORMED)?;
        if decoded_len > limits::MAX_METADATA_LEN {
            return Err(Error::METADATA_TOO_LARGE);
        }
        Ok(Self { decoded_len, rest })
    }

    /// Takes the next frame.
    pub fn take(&mut self) -> Result<&'a [u8], Error> {
        let split = split_len(self.rest).and_then(|(len, rest)| rest.split_at_checked(len));
        let (frame, rest) = split.ok_or(Self::MALFORMED)?;
        self.rest = rest;
        Ok(frame)
    }

    /// Whether all frames were taken.
    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }
}

fn split_len(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let (len, rest) = bytes.split_first_chunk()?;
    Some((u32::from_le_bytes(*len) as usize, rest))
}
