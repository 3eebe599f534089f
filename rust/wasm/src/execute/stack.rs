//! A call's registers and return addresses.

use crate::Trap;
use crate::ir::{Body, Reg, ZEROED_AT_ONCE};
use puzzlefs_base::Vec;

/// A point in a running function.
#[derive(Clone, Copy, Default)]
pub struct Place {
    /// The next instruction.
    pub pc: u32,
    /// Where the function's frame begins in [`Stack::slots`].
    pub base: u32,
}

/// The function at `depth` returns to another instance than its own.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub depth: usize,
    pub instance: u32,
}

/// `slots` and `callers` only ever grow, so a call that is used again allocates nothing.
pub struct Stack {
    pub slots: Vec<u64>,
    /// The first `depth` are where to return to.
    pub callers: Vec<Place>,
    pub depth: usize,
    pub crossings: Vec<Crossing>,
    /// Whose code is running, once any is.
    pub instance: Option<u32>,
    pub place: Place,
    /// Whether control has just jumped to `place`.
    pub jumped: bool,
}

impl Stack {
    pub const fn new() -> Self {
        Self {
            slots: Vec::new(),
            callers: Vec::new(),
            depth: 0,
            crossings: Vec::new(),
            instance: None,
            place: Place { pc: 0, base: 0 },
            jumped: false,
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.depth = 0;
        self.crossings.clear();
        self.instance = None;
        self.place = Place::default();
    }

    /// The current frame from the register `first` on.
    #[inline]
    pub fn registers(&self, first: Reg) -> &[u64] {
        let start = (self.place.base as usize).wrapping_add(first.into());
        self.slots.get(start..).unwrap_or_default()
    }

    #[inline]
    pub fn registers_mut(&mut self, first: Reg) -> &mut [u64] {
        let start = (self.place.base as usize).wrapping_add(first.into());
        self.slots.get_mut(start..).unwrap_or_default()
    }

    /// The `N` registers from `first` on, as operands. Those beyond the stack are zero.
    pub fn operands<const N: usize>(&self, first: Reg) -> [u64; N] {
        let registers = self.registers(first);
        core::array::from_fn(|index| registers.get(index).copied().unwrap_or(0))
    }

    pub fn set(&mut self, register: Reg, value: u64) {
        if let Some(slot) = self.registers_mut(register).first_mut() {
            *slot = value;
        }
    }

    /// The depth below which a return leaves the current instance.
    #[inline]
    pub fn floor(&self) -> usize {
        self.crossings.last().map_or(0, |crossing| crossing.depth)
    }

    /// Saves the current place for a return.
    pub fn push(&mut self, max_depth: u32) -> Result<(), Trap> {
        let depth = self.depth.saturating_add(1);
        if depth > max_depth as usize {
            return Err(Trap::StackExhausted);
        }
        grow(&mut self.callers, depth)?;
        *self.callers.get_mut(self.depth).ok_or(Trap::OutOfMemory)? = self.place;
        self.depth = depth;
        Ok(())
    }

    /// Goes back to the caller. Returns false if there is none.
    #[inline]
    pub fn pop(&mut self) -> bool {
        let Some(&place) = self.callers.get(self.depth.wrapping_sub(1)) else {
            return false;
        };
        if self.floor() == self.depth {
            self.instance = self.crossings.pop().map(|crossing| crossing.instance);
        }
        self.depth = self.depth.wrapping_sub(1);
        (self.place, self.jumped) = (place, false);
        true
    }
}

/// Makes `all` at least `len` long, in steps that keep growth rare.
#[inline]
pub fn grow<T: Clone + Default>(all: &mut Vec<T>, len: usize) -> Result<(), Trap> {
    if all.len() < len {
        let roomy = len.checked_next_multiple_of(256).unwrap_or(len);
        all.resize(roomy, T::default())?;
    }
    Ok(())
}

impl Body {
    /// The fuel for zeroing the locals.
    #[inline(always)]
    pub fn fuel(&self) -> u64 {
        super::fuel_for(self.zero.wrapping_sub(self.locals).into(), size_of::<u64>())
    }

    /// Zeroes the locals and the zero register. For a few, this is faster than `memset`.
    #[inline(always)]
    pub fn clear_locals(&self, frame: &mut [u64]) {
        const GROUP: usize = ZEROED_AT_ONCE as usize;
        let mut next = usize::from(self.locals);
        while let Some(group) = frame.get_mut(next..).and_then(<[u64]>::first_chunk_mut) {
            *group = [0; GROUP];
            next = next.wrapping_add(GROUP);
            if next > usize::from(self.zero) {
                break;
            }
        }
    }
}
