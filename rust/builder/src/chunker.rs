//! Cutting the joined content of all files into chunks.

use std::io::{self, Read};

use fastcdc::v2020::{MASKS, cut_gear, get_gear_with_seed};
use puzzlefs_format::limits::{AVERAGE_CHUNK_LEN, MAX_CHUNK_LEN};

use zeroize::Zeroizing;

use crate::Result;

/// Small enough to stay in a processor's cache, large enough that little is moved within it.
const BUFFER_LEN: usize = 4 * MAX_CHUNK_LEN;

/// Upstream's least length of a chunk.
const MIN_CHUNK_LEN: usize = 16 << 10;

/// Where chunks end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cuts {
    /// Only where the content says, so that upstream's tool makes the same blobs.
    Upstream,
    /// Also at both ends of each file that fills an average chunk. Its chunks then do not depend
    /// on its neighbours, so updates move less and the driver can share its pages unread.
    AroundLargeFiles,
}

/// FastCDC's table of a number for each byte, and the same shifted left. It fixes the cut points.
pub struct Gear(Zeroizing<Vec<[u64; 256]>>);

impl Gear {
    /// The table that upstream has too.
    pub fn public() -> Self {
        let (plain, shifted) = get_gear_with_seed(0);
        Self(Zeroizing::new(vec![*plain, *shifted]))
    }

    /// A secret table. Zero keeps its number, with which a run of zeros has no cut: holes need that.
    pub fn keyed(number_of: impl Fn(u8) -> u64) -> Self {
        let mut gear = Self::public();
        for byte in 1..=u8::MAX {
            let number = number_of(byte);
            gear.0[0][usize::from(byte)] = number;
            gear.0[1][usize::from(byte)] = number << 1;
        }
        gear
    }

    /// The length of the first chunk, at normalisation level 1.
    fn cut(&self, window: &[u8]) -> usize {
        let bits = AVERAGE_CHUNK_LEN.ilog2() as usize;
        let (strict, loose) = (MASKS[bits + 1], MASKS[bits - 1]);
        let (_, len) = cut_gear(
            window,
            MIN_CHUNK_LEN,
            AVERAGE_CHUNK_LEN,
            MAX_CHUNK_LEN,
            strict,
            loose,
            strict << 1,
            loose << 1,
            &self.0[0],
            &self.0[1],
        );
        len
    }
}

/// The next part of the stream.
pub enum Cut<'a> {
    Chunk(&'a [u8]),
    /// The last chunk again, so many times.
    Repeat(u32),
}

pub struct Chunker<'a> {
    cuts: Cuts,
    gear: Gear,
    buffer: Vec<u8>,
    filled: usize,
    /// The last chunk if it had the greatest length, as those in a run of zeros have.
    last_full: Vec<u8>,
    emit: &'a mut dyn FnMut(Cut<'_>) -> Result<()>,
}

impl<'a> Chunker<'a> {
    pub fn new(cuts: Cuts, gear: Gear, emit: &'a mut dyn FnMut(Cut<'_>) -> Result<()>) -> Self {
        Self {
            cuts,
            gear,
            buffer: vec![0; BUFFER_LEN],
            filled: 0,
            last_full: Vec::new(),
            emit,
        }
    }

    /// Appends a file of exactly `len` bytes to the stream.
    pub fn feed(&mut self, reader: impl Read, len: u64) -> Result<()> {
        self.file(len, |chunker| chunker.append(reader, len))
    }

    /// Takes a file of `len` bytes, which `fill` appends.
    pub fn file(&mut self, len: u64, fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.cuts == Cuts::Upstream || len < AVERAGE_CHUNK_LEN as u64 {
            return fill(self);
        }
        self.cut_while(1)?;
        fill(self)?;
        self.cut_while(1)
    }

    /// Appends a hole. The chunks are those that its zeros would give, in a time that does not
    /// grow with its length.
    pub fn append_zeros(&mut self, len: u64) -> Result<()> {
        const FULL: u64 = MAX_CHUNK_LEN as u64;
        // After these, the last chunk is all zeros and so is what waits in the buffer.
        const LEAD: u64 = 3 * FULL;
        let repeats = len.saturating_sub(LEAD) / FULL;
        self.append(io::repeat(0), len - repeats * FULL)?;
        if repeats > 0 {
            self.cut_while(MAX_CHUNK_LEN)?;
            (self.emit)(Cut::Repeat(repeats as u32))?;
        }
        Ok(())
    }

    /// Appends exactly `len` bytes of a file.
    pub fn append(&mut self, mut reader: impl Read, mut len: u64) -> Result<()> {
        while len > 0 {
            let step = len.min((BUFFER_LEN - self.filled) as u64) as usize;
            let room = &mut self.buffer[self.filled..][..step];
            reader
                .read_exact(room)
                .map_err(|error| match error.kind() {
                    io::ErrorKind::UnexpectedEof => io::Error::other("it is shorter than its size"),
                    _ => error,
                })?;
            self.filled += step;
            len -= step as u64;
            if self.filled == BUFFER_LEN {
                self.cut_while(MAX_CHUNK_LEN)?;
            }
        }
        Ok(())
    }

    /// Ends the stream.
    pub fn finish(mut self) -> Result<()> {
        self.cut_while(1)
    }

    /// Cuts chunks while `enough` bytes are left.
    fn cut_while(&mut self, enough: usize) -> Result<()> {
        let mut start = 0;
        while self.filled - start >= enough {
            let window = &self.buffer[start..self.filled.min(start + MAX_CHUNK_LEN)];
            if window == self.last_full {
                (self.emit)(Cut::Repeat(1))?;
                start += MAX_CHUNK_LEN;
                continue;
            }
            let chunk = &window[..self.gear.cut(window)];
            (self.emit)(Cut::Chunk(chunk))?;
            self.last_full.clear();
            if chunk.len() == MAX_CHUNK_LEN {
                self.last_full.extend_from_slice(chunk);
            }
            start += chunk.len();
        }
        self.buffer.copy_within(start..self.filled, 0);
        self.filled -= start;
        Ok(())
    }
}
