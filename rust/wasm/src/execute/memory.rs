//! Linear memories.

use super::bounds;
use crate::{Error, MemoryType, PAGE_SIZE, Trap};
use puzzlefs_base::Vec;

const OUTSIDE: Trap = Trap::MemoryOutOfBounds;

pub struct MemoryData {
    pub bytes: Vec<u8>,
    pub ty: MemoryType,
}

impl MemoryData {
    pub fn pages(&self) -> u32 {
        (self.bytes.len() / PAGE_SIZE) as u32
    }

    /// New pages are zeroed.
    pub fn resize(&mut self, pages: u32) -> Result<(), Error> {
        let len = (pages as usize).saturating_mul(PAGE_SIZE);
        Ok(self.bytes.resize(len, 0)?)
    }
}

/// A memory's bytes, behind checks that are fit for addresses from a guest.
///
/// Every method that can fail does so with [`Trap::MemoryOutOfBounds`], and changes nothing.
#[derive(Default)]
pub struct View<'a>(pub(super) &'a mut [u8]);

impl View<'_> {
    /// The memory's size in bytes.
    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// The `len` bytes at `at`.
    #[inline]
    pub fn get(&self, at: u32, len: u32) -> Result<&[u8], Trap> {
        bounds::slice(self.0, at.into(), len).ok_or(OUTSIDE)
    }

    /// The `len` bytes at `at`, to change.
    #[inline]
    pub fn get_mut(&mut self, at: u32, len: u32) -> Result<&mut [u8], Trap> {
        bounds::slice_mut(self.0, at.into(), len).ok_or(OUTSIDE)
    }

    /// Fills `into` with the bytes at `at`.
    pub fn read(&self, at: u32, into: &mut [u8]) -> Result<(), Trap> {
        let len = into.len().try_into().map_err(|_| OUTSIDE)?;
        bounds::copy(into, 0, self.get(at, len)?).ok_or(OUTSIDE)
    }

    /// Puts `bytes` at `at`.
    pub fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Trap> {
        bounds::copy(self.0, at.into(), bytes).ok_or(OUTSIDE)
    }
}
