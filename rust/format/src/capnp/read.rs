//! Views of a message.
//!
//! Places are counted in words from the start of the blob. A blob has under 2^28 words and
//! every view was checked to lie inside it, so sums of places cannot wrap.

use super::{BYTES, COMPOSITE, FAR, Field, LIST, Pointer, STRUCT, Shape};
use crate::{Error, limits};
use puzzlefs_base::Vec;

const NOT_A_MESSAGE: Error =
    Error::Malformed("not a PuzzleFS rootfs, inode table or JSON manifest, or cut short");
const BAD_POINTER: Error =
    Error::Malformed("a pointer leads outside the blob or to the wrong type");

/// A message in the standard unpacked framing.
pub struct Message {
    bytes: Vec<u8>,
    /// Where each segment starts.
    segments: Vec<u32>,
}

/// Where some bytes are in a message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    start: u32,
    len: u32,
}

/// A pointer that was followed: the word that describes its target, and where that is.
struct Target {
    kind: u64,
    size: u32,
    at: u32,
}

impl Message {
    /// Takes a blob, and checks its segment table.
    pub fn new(bytes: Vec<u8>) -> Result<Self, Error> {
        let Self { bytes, .. } = Self::without_segments(bytes)?;
        let mut table = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes);
        let last = table
            .next()
            .filter(|&last| (last as usize) < limits::MAX_SEGMENTS);
        let count = last.ok_or(NOT_A_MESSAGE)?.wrapping_add(1);
        let mut segments = Vec::with_capacity(count as usize)?;
        let mut end = (count / 2).wrapping_add(1);
        for _ in 0..count {
            segments.push(end)?;
            end = end.saturating_add(table.next().ok_or(NOT_A_MESSAGE)?);
        }
        if end as usize > bytes.len() / 8 {
            return Err(NOT_A_MESSAGE);
        }
        Ok(Self { bytes, segments })
    }

    /// Takes a run of a message's bytes. No far pointer in it leads anywhere.
    pub fn without_segments(bytes: Vec<u8>) -> Result<Self, Error> {
        if bytes.len() > limits::MAX_METADATA_LEN {
            return Err(Error::METADATA_TOO_LARGE);
        }
        let segments = Vec::new();
        Ok(Self { bytes, segments })
    }

    /// The list of structs whose tag is the first word.
    pub fn leading_list(&self) -> Result<ListPlace, Error> {
        let words = (self.bytes.len() as u64 / 8).saturating_sub(1);
        let pointer = LIST | (words << 3 | u64::from(COMPOSITE)) << 32;
        self.list_behind(u32::MAX, pointer).ok_or(BAD_POINTER)
    }

    /// The blob.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The length of the blob.
    pub fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    /// The root struct.
    pub fn root(&self) -> Result<Struct<'_>, Error> {
        let pointer = self
            .segments
            .first()
            .and_then(|&at| Some((at, self.word(at)?)));
        let root = pointer.and_then(|(at, word)| self.struct_behind(at, word));
        root.ok_or(NOT_A_MESSAGE)
    }

    /// The bytes at a place that this message gave.
    #[inline]
    pub fn bytes(&self, span: Span) -> &[u8] {
        self.try_bytes(span).unwrap_or_default()
    }

    /// The list at a place that this message gave.
    #[inline]
    pub fn list(&self, place: ListPlace) -> List<'_> {
        List {
            message: self,
            place,
        }
    }

    #[inline]
    fn try_bytes(&self, span: Span) -> Option<&[u8]> {
        self.bytes
            .get(span.start as usize..)?
            .get(..span.len as usize)
    }

    #[inline]
    fn word(&self, at: u32) -> Option<u64> {
        let word = self.bytes.as_chunks().0.get(at as usize)?;
        Some(u64::from_le_bytes(*word))
    }

    #[inline]
    fn holds(&self, at: u32, words: u64) -> bool {
        u64::from(at).wrapping_add(words) <= self.bytes.len() as u64 / 8
    }

    /// Follows `word`, the pointer at `at`.
    #[inline]
    fn follow(&self, at: u32, word: u64) -> Option<Target> {
        if word & 3 == FAR {
            return self.follow_far(word);
        }
        Some(Target::near(at, word))
    }

    fn follow_far(&self, word: u64) -> Option<Target> {
        let pad = self.far_place(word)?;
        let first = self.word(pad)?;
        if word & 4 == 0 {
            return Some(Target::near(pad, first));
        }
        // A double-far pad is a far pointer to the content, and then its description.
        let tag = self.word(pad.wrapping_add(1))?;
        Some(Target {
            at: self.far_place(first).filter(|_| first & 7 == FAR)?,
            ..Target::near(0, tag)
        })
    }

    fn far_place(&self, word: u64) -> Option<u32> {
        let segment = self.segments.get((word >> 32) as usize)?;
        segment.checked_add(word as u32 >> 3)
    }

    #[inline]
    fn struct_behind(&self, at: u32, word: u64) -> Option<Struct<'_>> {
        let Target { kind, size, at } = self.follow(at, word)?;
        let shape = Shape::from_bits(size);
        (kind == STRUCT && self.holds(at, shape.words().into())).then_some(Struct {
            message: self,
            at,
            shape,
        })
    }

    #[inline]
    fn list_behind(&self, at: u32, word: u64) -> Option<ListPlace> {
        let Target { kind, size, at } = self.follow(at, word)?;
        let tag = self.word(at)?;
        let place = ListPlace {
            at: at.wrapping_add(1),
            len: tag as u32 >> 2,
            shape: Shape::from_bits((tag >> 32) as u32),
        };
        // Empty elements are counted as a word each, or a few bytes could be a billion of them.
        let needed = u64::from(place.len).wrapping_mul(place.shape.words().max(1).into());
        let words = u64::from(size >> 3);
        let is_composite = kind == LIST && size & 7 == COMPOSITE && tag & 3 == STRUCT;
        (is_composite && needed <= words && self.holds(place.at, words)).then_some(place)
    }

    #[inline]
    fn bytes_behind(&self, at: u32, word: u64) -> Option<(&[u8], Span)> {
        let Target { kind, size, at } = self.follow(at, word)?;
        let span = Span {
            start: at.checked_mul(8)?,
            len: size >> 3,
        };
        let bytes = self
            .try_bytes(span)
            .filter(|_| kind == LIST && size & 7 == BYTES)?;
        Some((bytes, span))
    }
}

impl Target {
    /// A place before the start of the blob wraps around to one far past its end.
    #[inline]
    fn near(at: u32, word: u64) -> Self {
        Self {
            kind: word & 3,
            size: (word >> 32) as u32,
            at: at.wrapping_add(1).wrapping_add_signed(word as i32 >> 2),
        }
    }
}

/// A struct. Fields past its end read as zero, and such pointers as null.
#[derive(Clone, Copy)]
pub struct Struct<'a> {
    message: &'a Message,
    at: u32,
    shape: Shape,
}

impl<'a> Struct<'a> {
    /// An integer field.
    #[inline]
    pub fn get(&self, field: Field) -> u64 {
        if field.word >= self.shape.data {
            return 0;
        }
        let word = self.message.word(self.at.wrapping_add(field.word.into()));
        word.unwrap_or(0).wrapping_shr(field.shift) & field.mask
    }

    /// The place and value of a pointer, unless it is null.
    #[inline]
    fn pointer(&self, Pointer(index): Pointer) -> Option<(u32, u64)> {
        if index >= self.shape.pointers {
            return None;
        }
        let at = self
            .at
            .wrapping_add(Shape::new(self.shape.data, index).words());
        Some((at, self.message.word(at).filter(|&word| word != 0)?))
    }

    /// Whether a pointer is set.
    #[inline]
    pub fn has(&self, pointer: Pointer) -> bool {
        self.pointer(pointer).is_some()
    }

    /// The struct behind a pointer; an empty one for null.
    #[inline]
    pub fn child(&self, pointer: Pointer) -> Result<Self, Error> {
        match self.pointer(pointer) {
            Some((at, word)) => self.message.struct_behind(at, word).ok_or(BAD_POINTER),
            None => Ok(Self {
                shape: Shape::default(),
                ..*self
            }),
        }
    }

    /// The list of structs behind a pointer; an empty one for null.
    #[inline]
    pub fn list(&self, pointer: Pointer) -> Result<List<'a>, Error> {
        let place = match self.pointer(pointer) {
            Some((at, word)) => self.message.list_behind(at, word).ok_or(BAD_POINTER)?,
            None => ListPlace::default(),
        };
        Ok(self.message.list(place))
    }

    /// The bytes behind a pointer; none for null.
    #[inline]
    pub fn bytes(&self, pointer: Pointer) -> Result<&'a [u8], Error> {
        Ok(self.placed_bytes(pointer)?.0)
    }

    /// Those bytes, and where they are.
    #[inline]
    pub fn placed_bytes(&self, pointer: Pointer) -> Result<(&'a [u8], Span), Error> {
        match self.pointer(pointer) {
            Some((at, word)) => self.message.bytes_behind(at, word).ok_or(BAD_POINTER),
            None => Ok(Default::default()),
        }
    }
}

/// Where a list is, to be kept beside the message that it cannot borrow.
#[derive(Clone, Copy, Debug, Default)]
pub struct ListPlace {
    at: u32,
    len: u32,
    shape: Shape,
}

impl ListPlace {
    /// Whether `inner`, in the run of bytes from `start` on, is this list.
    pub fn is_at(&self, inner: &Self, start: usize) -> bool {
        let at = (inner.at as usize).saturating_mul(8).saturating_add(start);
        ((self.at as usize).saturating_mul(8), self.len, self.shape) == (at, inner.len, inner.shape)
    }
}

/// A list of structs.
#[derive(Clone, Copy)]
pub struct List<'a> {
    message: &'a Message,
    place: ListPlace,
}

impl<'a> List<'a> {
    /// Where it is.
    pub fn place(&self) -> ListPlace {
        self.place
    }

    /// The number of its elements, which is at most that of the message's words.
    #[inline]
    pub fn count(&self) -> u32 {
        self.place.len
    }

    /// An element.
    #[inline]
    pub fn get(&self, index: u32) -> Option<Struct<'a>> {
        let ListPlace { at, len, shape } = self.place;
        (index < len).then_some(Struct {
            message: self.message,
            at: at.wrapping_add(index.wrapping_mul(shape.words())),
            shape,
        })
    }

    /// All elements.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Struct<'a>> {
        (0..self.count()).map_while(move |index| self.get(index))
    }

    /// The index of the first element that is not `before`, in a list where those come first.
    #[inline]
    pub fn partition_point(&self, before: impl Fn(Struct<'a>) -> bool) -> u32 {
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low.midpoint(high);
            if self.get(middle).is_some_and(&before) {
                low = middle.wrapping_add(1);
            } else {
                high = middle;
            }
        }
        low
    }
}
