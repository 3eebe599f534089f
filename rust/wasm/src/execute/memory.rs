//! Linear memories.

use super::{Store, at, at_mut, bounds};
use crate::{Error, Memory, MemoryType, PAGE_SIZE, Trap};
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
pub struct View<'a>(&'a mut [u8]);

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

impl Store {
    /// Makes a memory for modules to import.
    pub fn new_memory(&mut self, ty: MemoryType) -> Result<Memory, Error> {
        let memory = Memory(self.memories.len() as u32);
        self.memories.reserve(1)?;
        let mut data = MemoryData {
            bytes: Vec::new(),
            ty,
        };
        data.resize(self.pages_after_growth(&data, ty.min)?)?;
        self.memories.push(data)?;
        Ok(memory)
    }

    /// The bytes of `memory`.
    #[inline]
    pub fn view(&mut self, memory: Memory) -> View<'_> {
        let data = at_mut(&mut self.memories, memory.0);
        data.map_or(View::default(), |data| View(&mut data.bytes))
    }

    /// Adds zeroed pages to `memory`, and returns how many it had before.
    pub fn grow_memory(&mut self, memory: Memory, pages: u32) -> Result<u32, Error> {
        let data = at(&self.memories, memory.0)?;
        let (before, after) = (data.pages(), self.pages_after_growth(data, pages)?);
        at_mut(&mut self.memories, memory.0)?.resize(after)?;
        Ok(before)
    }

    /// Fails unless both the memory's type and the store's limit allow the growth.
    pub(super) fn pages_after_growth(&self, data: &MemoryData, pages: u32) -> Result<u32, Error> {
        let all = self.memories.iter().map(MemoryData::pages);
        within(all, pages, self.limits.memory_pages, "pages of memory")?;
        let max = data.ty.max.unwrap_or(u32::MAX).min(MemoryType::MAX_PAGES);
        within([data.pages()], pages, max, "pages for this memory")
    }
}

/// The sum of `sizes` and `more`, if it is at most `max`.
pub fn within(
    sizes: impl IntoIterator<Item = u32>,
    more: u32,
    max: u32,
    what: &'static str,
) -> Result<u32, Error> {
    let sum = sizes.into_iter().try_fold(more, u32::checked_add);
    sum.filter(|&sum| sum <= max).ok_or(Error::Limit(what, max))
}
