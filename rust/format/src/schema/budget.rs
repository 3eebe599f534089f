//! Keeps small metadata from looking huge.

use crate::Error;
use crate::capnp::Message;

/// How much a pass over the metadata may still visit.
///
/// Many pointers can share a target. So each thing that is visited costs the bytes that it takes
/// when stored once, and the budget is the length of the blobs. Only digests and references,
/// which have a fixed size, are free to share.
pub struct Budget {
    bytes: u64,
    searches: u64,
}

impl Budget {
    /// The budget for one pass over these messages.
    pub fn new<'a>(messages: impl Iterator<Item = &'a Message>) -> Self {
        let bytes = messages.fold(0u64, |sum, it| sum.saturating_add(it.byte_len() as u64));
        Self {
            bytes,
            searches: bytes,
        }
    }

    /// Pays for a layer's table.
    pub fn spend_on_records(&mut self, count: u32) -> Result<(), Error> {
        self.spend(u64::from(count).wrapping_mul(40))
    }

    /// Pays for an entry of a directory.
    #[inline]
    pub fn spend_on_entry(&mut self, name: &[u8]) -> Result<(), Error> {
        self.spend((name.len() as u64).wrapping_add(16))
    }

    /// Pays for looking an inode up in a lower layer.
    pub fn spend_on_search(&mut self) -> Result<(), Error> {
        let left = self.searches.checked_sub(1);
        self.searches = left.ok_or(Error::Malformed("directories look below too often"))?;
        Ok(())
    }

    #[inline]
    pub(super) fn spend(&mut self, bytes: u64) -> Result<(), Error> {
        let left = self.bytes.checked_sub(bytes);
        self.bytes = left.ok_or(Error::Malformed(
            "shared pointers describe more than is stored",
        ))?;
        Ok(())
    }
}
