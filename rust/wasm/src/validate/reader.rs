//! Reads the smallest parts of the binary format: numbers, names and types.

use super::{Result, Span, at_most, relax};
use crate::{LoadError, Reason, ValType};

pub const GC: Reason = Reason::Unsupported("garbage collection");
pub const SIMD: Reason = Reason::Unsupported("SIMD");
pub const EXCEPTIONS: Reason = Reason::Unsupported("exception handling");
pub const TYPED_REFERENCES: Reason = Reason::Unsupported("typed function references");
pub const MULTIPLE_MEMORIES: Reason = Reason::Unsupported("multiple memories");
const END: Reason = Reason::Malformed("unexpected end");

/// A place in a module's bytes.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    /// From the start of the module to the end of the part that is being read.
    bytes: &'a [u8],
    offset: usize,
    /// Where the thing that is being read began.
    mark: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            offset: 0,
            mark: 0,
        }
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn offset(&self) -> usize {
        self.offset
    }

    pub fn is_empty(&self) -> bool {
        self.offset >= self.bytes.len()
    }

    /// Makes errors point here.
    pub fn mark(&mut self) {
        self.mark = self.offset;
    }

    /// Makes errors point at `span`.
    pub fn blame(&mut self, span: Span) {
        self.mark = span.start as usize;
    }

    pub fn error(&self, reason: Reason) -> LoadError {
        LoadError {
            offset: self.mark,
            reason,
        }
    }

    pub fn peek(&self) -> Result<u8> {
        self.bytes.get(self.offset).copied().ok_or(END)
    }

    pub fn byte(&mut self) -> Result<u8> {
        let byte = self.peek()?;
        self.offset = self.offset.wrapping_add(1);
        Ok(byte)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.take(N)?.first_chunk().copied().ok_or(END)
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let end = self.offset.saturating_add(len);
        let taken = self.bytes.get(self.offset..end).ok_or(END)?;
        self.offset = end;
        Ok(taken)
    }

    /// Everything up to the end of this part.
    pub fn rest(&mut self) -> &'a [u8] {
        let rest = self.bytes.get(self.offset..).unwrap_or_default();
        self.offset = self.bytes.len();
        rest
    }

    /// A LEB128 number of at most `bits` bits.
    fn number(&mut self, bits: u32, signed: bool) -> Result<u64> {
        let mut value = 0u64;
        let mut shift = 0;
        loop {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f).wrapping_shl(shift);
            let left = bits.wrapping_sub(shift);
            let extended = (byte << 1) as i8 >> 1;
            if left <= 7 {
                if byte >= 0x80 {
                    return Err(Reason::Malformed("integer representation too long"));
                }
                let fits = if signed {
                    matches!(extended.wrapping_shr(left.wrapping_sub(1)), 0 | -1)
                } else {
                    byte.wrapping_shr(left) == 0
                };
                if !fits {
                    return Err(Reason::Malformed("integer too large"));
                }
            }
            if byte < 0x80 {
                if signed {
                    value |= (i64::from(extended) as u64).wrapping_shl(shift);
                }
                return Ok(value);
            }
            shift = shift.wrapping_add(7);
        }
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.number(32, false).map(|value| value as u32)
    }

    pub fn signed(&mut self, bits: u32) -> Result<i64> {
        self.number(bits, true).map(|value| value as i64)
    }

    /// Bytes with their length in front.
    pub fn span(&mut self) -> Result<Span> {
        let len = self.u32()?;
        let start = self.offset;
        self.take(len as usize)?;
        Ok(Span::new(start, self.offset))
    }

    pub fn text(&mut self) -> Result<&'a str> {
        let len = self.u32()?;
        str::from_utf8(self.take(len as usize)?).map_err(|_| Reason::Malformed("malformed UTF-8"))
    }

    pub fn name(&mut self) -> Result<Span> {
        let len = self.text()?.len();
        Ok(Span::new(self.offset.wrapping_sub(len), self.offset))
    }

    /// Reads a part that has its length in front, all of which `read` must consume.
    #[inline]
    pub fn sized<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let len = self.u32()?;
        let whole = self.bytes;
        let end = self.offset.saturating_add(len as usize);
        self.bytes = whole.get(..end).ok_or(END)?;
        let value = read(self)?;
        if !self.is_empty() {
            self.mark();
            return Err(Reason::Malformed("size mismatch: bytes are left over"));
        }
        self.bytes = whole;
        Ok(value)
    }

    /// Reads a count of at most `max`, and calls `read` so often.
    #[inline]
    pub fn each(
        &mut self,
        max: u32,
        what: &'static str,
        mut read: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<u32> {
        let count = self.u32()?;
        at_most(count as usize, max, what)?;
        for step in 0..count as usize {
            relax(step)?;
            self.mark();
            read(self)?;
        }
        Ok(count)
    }

    pub fn value_type(&mut self) -> Result<ValType> {
        match self.byte()? {
            0x7f => Ok(ValType::I32),
            0x7e => Ok(ValType::I64),
            0x7d => Ok(ValType::F32),
            0x7c => Ok(ValType::F64),
            0x7b => Err(SIMD),
            0x70 => Ok(ValType::FuncRef),
            0x6f => Ok(ValType::ExternRef),
            0x69 | 0x74 => Err(EXCEPTIONS),
            0x6a..=0x73 => Err(GC),
            0x63 | 0x64 => Err(TYPED_REFERENCES),
            _ => Err(Reason::Malformed("malformed value type")),
        }
    }

    pub fn reference_type(&mut self) -> Result<ValType> {
        let ty = Some(self.value_type()?).filter(|ty| ty.is_reference());
        ty.ok_or(Reason::Malformed("malformed reference type"))
    }
}
