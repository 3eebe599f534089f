//! Until when, and on which images, a signed module may run.

use super::Error;
use crate::limits::BOUND_DIGESTS;
use puzzlefs_base::{OutOfMemory, Vec};

const UNUSED: [u8; 32] = [0; 32];

/// What a grant is limited to. The default is any time and any image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bounds<'a> {
    /// From this second since 1970 on, no mount takes it.
    pub expires: Option<u64>,
    /// The SHA-256 or fs-verity digests of the manifests of its images; at most 16 are signed.
    pub images: &'a [[u8; 32]],
}

/// When and on what a module is to run. What is not known meets no bound.
#[derive(Clone, Copy)]
pub(crate) struct Occasion {
    pub unix_time: Option<u64>,
    pub image: Option<[u8; 32]>,
}

impl<'a> Bounds<'a> {
    /// The length of encoded bounds.
    pub(super) const LEN: usize = 8 + 32 * BOUND_DIGESTS;

    pub(super) fn encode(&self, to: &mut Vec<u8>) -> Result<(), OutOfMemory> {
        let end = to.len().saturating_add(Self::LEN);
        to.extend_from_slice(&self.expires.unwrap_or(u64::MAX).to_le_bytes())?;
        to.extend_from_slice(self.images.as_flattened())?;
        to.resize(end, 0)
    }

    pub(super) fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (expires, digests) = bytes.split_first_chunk()?;
        let mut images = digests.as_chunks().0;
        while let [used @ .., UNUSED] = images {
            images = used;
        }
        let expires = Some(u64::from_le_bytes(*expires)).filter(|&it| it != u64::MAX);
        Some(Self { expires, images })
    }

    pub(super) fn admit(&self, occasion: &Occasion) -> Result<(), Error> {
        if self
            .expires
            .is_some_and(|end| occasion.unix_time.is_none_or(|now| now >= end))
        {
            return Err(Error::Expired);
        }
        if !self.images.is_empty() && !self.images.iter().any(|it| Some(*it) == occasion.image) {
            return Err(Error::OtherImage);
        }
        Ok(())
    }
}
