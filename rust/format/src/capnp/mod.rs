//! As much of the Cap'n Proto encoding as PuzzleFS uses: structs, lists of structs, and bytes.
//!
//! A [`Message`] is read in place. Every pointer is checked against the message's end when it
//! is followed, and nothing here loops or recurses, so bounding the work is left to the caller.

mod build;
mod read;

pub use build::{Builder, Object};
pub use read::{List, ListPlace, Message, Span, Struct};

/// The low two bits of a pointer.
const STRUCT: u64 = 0;
const LIST: u64 = 1;
const FAR: u64 = 2;
/// The element size codes of a list pointer.
const BYTES: u32 = 2;
const COMPOSITE: u32 = 7;

/// The sizes of a struct's two sections, in words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    /// Words of data.
    pub data: u16,
    /// Pointers, which follow the data.
    pub pointers: u16,
}

impl Shape {
    /// A shape.
    pub const fn new(data: u16, pointers: u16) -> Self {
        Self { data, pointers }
    }

    #[inline]
    fn from_bits(bits: u32) -> Self {
        Self::new(bits as u16, (bits >> 16) as u16)
    }

    fn to_bits(self) -> u32 {
        u32::from(self.data) | u32::from(self.pointers) << 16
    }

    #[inline]
    fn words(self) -> u32 {
        u32::from(self.data).wrapping_add(self.pointers.into())
    }
}

/// An unsigned integer in a struct's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    word: u16,
    shift: u32,
    mask: u64,
}

impl Field {
    /// `bits` bits from the start of the byte at `offset`, all in one word.
    pub const fn new(offset: u16, bits: u32) -> Self {
        Self {
            word: offset / 8,
            shift: (offset as u32 % 8) << 3,
            mask: u64::MAX.wrapping_shr(64u32.wrapping_sub(bits)),
        }
    }
}

/// The index of a pointer in a struct.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pointer(pub u16);
