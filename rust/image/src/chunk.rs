//! From an open blob to a chunk's checked, decoded bytes.

use crate::format::{seek::SeekTable, zeros};
use crate::limits::MAX_CHUNK_LEN;
use crate::{
    Blob, BlobFault, BlobRef, Check, Codec, DecodeError, Decoder, Digest, Encoding, Error, Role,
    Sha256, Store, Zstd, unseal,
};

/// All that fixes a chunk's bytes and the checks that they pass.
///
/// It is a sound cache key, even across images that do not trust each other, except that
/// [`Check::None`] and [`Check::Verity`] also depend on the store, and an encrypted image's chunks on
/// its [key](crate::Image::key_id).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Chunk {
    /// The name of its blob.
    pub digest: Digest,
    /// How the blob holds it.
    pub encoding: Encoding,
    /// How the blob is checked.
    pub check: Check,
}

/// What [`Chunk::read`] borrows from the host.
pub struct ChunkTools<'a> {
    /// Hashes blobs, and the output of extensions.
    pub sha256: &'a mut dyn Sha256,
    /// Used only for [`Encoding::Zstd`].
    pub zstd: &'a mut dyn Zstd,
    /// Used only for [`Encoding::Codec`], and for the chunks of an encrypted image.
    pub decoder: Option<&'a dyn Decoder>,
    /// Holds the blob, unless it is [`Encoding::Raw`]. It must be as long as the blob;
    /// [`MAX_STORED_CHUNK_LEN`](crate::limits::MAX_STORED_CHUNK_LEN) is always enough.
    pub scratch: &'a mut [u8],
}

impl Chunk {
    /// Its blob.
    #[inline]
    pub fn blob(&self) -> BlobRef {
        BlobRef {
            digest: self.digest,
            role: Role::Chunk,
        }
    }

    /// Whether its name proves that it is [`MAX_CHUNK_LEN`] zeros, so that nobody need read it.
    #[inline]
    pub fn is_zeros(&self) -> bool {
        zeros::is_zeros(&self.digest.0, &self.encoding)
    }

    /// Opens its blob.
    pub fn open<S: Store>(&self, store: &S) -> Result<S::Blob, Error> {
        self.blob().open(store)
    }

    /// Reads, checks, decrypts and decodes the chunk to the start of `output`, and returns its length.
    ///
    /// Only a cipher may allocate. [`MAX_CHUNK_LEN`] bytes of `output` are always enough; a raw
    /// chunk is read straight into it. After an error `output` holds unchecked bytes.
    pub fn read(
        &self,
        blob: &dyn Blob,
        tools: ChunkTools<'_>,
        output: &mut [u8],
    ) -> Result<usize, Error> {
        let room = output.len().min(MAX_CHUNK_LEN);
        self.decode(blob, tools, output.get_mut(..room).unwrap_or_default())
            .map_err(|fault| self.blob().error(fault))
    }

    fn decode(
        &self,
        blob: &dyn Blob,
        tools: ChunkTools<'_>,
        output: &mut [u8],
    ) -> Result<usize, BlobFault> {
        let (name, check) = (self.blob(), &self.check);
        let cipher = tools.decoder.and_then(Decoder::cipher);
        let codec = match (&self.encoding, cipher) {
            (Encoding::Raw, None) => {
                return Ok(name.read(blob, tools.sha256, check, output)?.len());
            }
            // An encrypted image has none, so a reader without the key never takes ciphertext for data.
            (Encoding::Raw, Some(_)) => return Err(BlobFault::Undecodable),
            (Encoding::Zstd, _) => None,
            (Encoding::Codec(codec), _) => {
                Some((codec, tools.decoder.ok_or(BlobFault::NoDecoder)?))
            }
        };
        let len = name.read(blob, tools.sha256, check, tools.scratch)?.len();
        let stored = tools.scratch.get_mut(..len).unwrap_or_default();
        let stored = match cipher {
            Some(cipher) => unseal(cipher, stored)?,
            None => stored,
        };
        match codec {
            Some((codec, decoder)) => run_codec(codec, stored, decoder, tools.sha256, output),
            None => decompress(stored, tools.zstd, output),
        }
    }
}

fn decompress(stored: &[u8], zstd: &mut dyn Zstd, output: &mut [u8]) -> Result<usize, BlobFault> {
    let Some(table) = SeekTable::parse(stored) else {
        return Ok(zstd.decompress(stored, output)?);
    };
    let output = usize::try_from(table.decoded_len)
        .ok()
        .and_then(|len| output.get_mut(..len))
        .ok_or(BlobFault::Undecodable)?;
    if zstd.decompress(table.frames, output)? != output.len() {
        return Err(BlobFault::Undecodable);
    }
    Ok(output.len())
}

fn run_codec(
    codec: &Codec,
    stored: &[u8],
    decoder: &dyn Decoder,
    sha256: &mut dyn Sha256,
    output: &mut [u8],
) -> Result<usize, BlobFault> {
    let output = output.get_mut(..codec.decoded_len as usize);
    let output = output.ok_or(BlobFault::Undecodable)?;
    if decoder.decode(&codec.decoder, stored, output)? != output.len()
        || sha256.sha256(output).map_err(BlobFault::Host)? != codec.decoded_sha256
    {
        return Err(BlobFault::WrongOutput);
    }
    Ok(output.len())
}

impl From<DecodeError> for BlobFault {
    fn from(error: DecodeError) -> Self {
        match error {
            DecodeError::Invalid => Self::Undecodable,
            DecodeError::Host(errno) => Self::Host(errno),
        }
    }
}
