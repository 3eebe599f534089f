//! Access to registers with no bounds checks.

use crate::ir::{Address, Reg};

/// The registers of a frame. `N` is a power of two, and each index is masked with it.
pub struct Window<'a, const N: usize>(pub &'a mut [u64; N]);

impl<'a, const N: usize> Window<'a, N> {
    #[inline(always)]
    pub fn at(slots: &'a mut [u64], base: u32) -> Option<Self> {
        slots.get_mut(base as usize..)?.first_chunk_mut().map(Self)
    }

    #[inline(always)]
    pub fn get(&self, register: Reg) -> u64 {
        let slot = self.0.get(usize::from(register) & N.wrapping_sub(1));
        slot.copied().unwrap_or(0)
    }

    #[inline(always)]
    pub fn get32(&self, register: Reg) -> u32 {
        self.get(register) as u32
    }

    #[inline(always)]
    pub fn set(&mut self, register: Reg, value: impl Into<u64>) {
        if let Some(slot) = self.0.get_mut(usize::from(register) & N.wrapping_sub(1)) {
            *slot = value.into();
        }
    }

    #[inline(always)]
    pub fn address(&self, at: Address) -> u64 {
        let sum = self.get32(at.base).wrapping_add(self.get32(at.index));
        u64::from(sum.wrapping_add(at.add)).wrapping_add(at.offset.into())
    }
}
