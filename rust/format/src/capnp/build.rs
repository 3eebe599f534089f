//! Writes a message of one segment.

use super::{BYTES, COMPOSITE, Field, LIST, Pointer, STRUCT, Shape};
use crate::{Error, limits};
use puzzlefs_base::Vec;

/// The segment table and the root pointer.
const HEADER_WORDS: usize = 2;

/// A struct, list or run of bytes in a [`Builder`].
#[derive(Clone, Copy, Debug)]
pub struct Object {
    at: u32,
    /// A pointer to it, without the offset.
    pointer: u64,
    /// The shape of the struct, or of the list's elements.
    shape: Shape,
    len: u32,
}

impl Object {
    fn new_struct(at: u32, shape: Shape) -> Self {
        Self {
            at,
            pointer: STRUCT | u64::from(shape.to_bits()) << 32,
            shape,
            len: 0,
        }
    }

    fn new_list(at: u32, code: u32, size: u32) -> Self {
        Self {
            pointer: LIST | u64::from(code | size << 3) << 32,
            ..Self::new_struct(at, Shape::default())
        }
    }

    /// An element of this list.
    pub fn element(self, index: u32) -> Self {
        let offset = index.wrapping_mul(self.shape.words());
        Self::new_struct(self.at.wrapping_add(1).wrapping_add(offset), self.shape)
    }

    /// Whether it lies before `other`.
    pub fn precedes(self, other: Self) -> bool {
        self.at < other.at
    }

    /// All elements of this list.
    pub fn elements(self) -> impl Iterator<Item = Self> {
        (0..self.len).map(move |index| self.element(index))
    }
}

/// A message that grows at its end. Objects start zeroed, and several pointers may share one.
pub struct Builder {
    bytes: Vec<u8>,
}

impl Builder {
    /// A message with a null root.
    pub fn new() -> Result<Self, Error> {
        let mut builder = Self { bytes: Vec::new() };
        builder.allocate(HEADER_WORDS)?;
        Ok(builder)
    }

    /// Makes the root struct.
    pub fn root(&mut self, shape: Shape) -> Result<Object, Error> {
        self.child(Object::new_struct(1, Shape::new(0, 1)), Pointer(0), shape)
    }

    /// Makes a struct that nothing points to yet.
    pub fn new_struct(&mut self, shape: Shape) -> Result<Object, Error> {
        let at = self.allocate(shape.words() as usize)?;
        Ok(Object::new_struct(at, shape))
    }

    /// Stores bytes that nothing points to yet.
    pub fn new_bytes(&mut self, bytes: &[u8]) -> Result<Object, Error> {
        Error::limit("a value's length", bytes.len(), (u32::MAX >> 3) as usize)?;
        let at = self.allocate(bytes.len().div_ceil(8))?;
        let room = self.bytes.get_mut((at as usize).wrapping_mul(8)..);
        let room = room.unwrap_or_default().iter_mut();
        room.zip(bytes).for_each(|(to, from)| *to = *from);
        Ok(Object::new_list(at, BYTES, bytes.len() as u32))
    }

    /// Makes a struct behind a pointer of `parent`.
    pub fn child(&mut self, parent: Object, at: Pointer, shape: Shape) -> Result<Object, Error> {
        let child = self.new_struct(shape)?;
        self.point(parent, at, child);
        Ok(child)
    }

    /// Stores bytes behind a pointer of `parent`.
    pub fn child_bytes(&mut self, parent: Object, at: Pointer, bytes: &[u8]) -> Result<(), Error> {
        let child = self.new_bytes(bytes)?;
        self.point(parent, at, child);
        Ok(())
    }

    /// Makes a list of `len` structs behind a pointer of `parent`.
    pub fn child_list(
        &mut self,
        parent: Object,
        at: Pointer,
        shape: Shape,
        len: usize,
    ) -> Result<Object, Error> {
        let words = len.saturating_mul(shape.words() as usize);
        let tag = self.allocate(words.saturating_add(1))?;
        let len = len as u32;
        self.store(tag, |_| {
            u64::from(len << 2) | u64::from(shape.to_bits()) << 32
        });
        let list = Object {
            shape,
            len,
            ..Object::new_list(tag, COMPOSITE, words as u32)
        };
        self.point(parent, at, list);
        Ok(list)
    }

    /// Aims a pointer of `parent` at `target`.
    pub fn point(&mut self, parent: Object, Pointer(index): Pointer, target: Object) {
        let at = parent
            .at
            .wrapping_add(Shape::new(parent.shape.data, index).words());
        let offset = target.at.wrapping_sub(at).wrapping_sub(1);
        self.store(at, |_| target.pointer | u64::from(offset << 2));
    }

    /// Sets an integer field of a struct.
    pub fn set(&mut self, object: Object, field: Field, value: u64) {
        let Field { word, shift, mask } = field;
        self.store(object.at.wrapping_add(word.into()), |old| {
            old & !mask.wrapping_shl(shift) | (value & mask).wrapping_shl(shift)
        });
    }

    /// What has been written so far.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The message in the standard framing.
    pub fn finish(mut self) -> Vec<u8> {
        let words = (self.bytes.len() as u64 / 8).saturating_sub(1);
        self.store(0, |_| words << 32);
        self.bytes
    }

    fn allocate(&mut self, words: usize) -> Result<u32, Error> {
        let start = self.bytes.len();
        let end = start.saturating_add(words.saturating_mul(8));
        if end > limits::MAX_METADATA_LEN {
            return Err(Error::METADATA_TOO_LARGE);
        }
        self.bytes.resize(end, 0)?;
        Ok((start / 8) as u32)
    }

    fn store(&mut self, at: u32, change: impl FnOnce(u64) -> u64) {
        if let Some(word) = self.bytes.as_chunks_mut().0.get_mut(at as usize) {
            *word = change(u64::from_le_bytes(*word)).to_le_bytes();
        }
    }
}
