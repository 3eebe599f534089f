//! Cutting the joined content of all files into chunks.

use std::io::{self, Read};

use fastcdc::v2020::FastCDC;
use puzzlefs_format::limits::{AVERAGE_CHUNK_LEN, MAX_CHUNK_LEN};

use crate::Result;

/// Small enough to stay in a processor's cache, large enough that little is moved within it.
const BUFFER_LEN: usize = 4 * MAX_CHUNK_LEN;

/// Upstream's least length of a chunk.
const MIN_CHUNK_LEN: u32 = 16 << 10;

/// Where chunks end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cuts {
    /// Only where the content says, so that upstream's tool makes the same blobs.
    Upstream,
    /// Also at both ends of each file that fills an average chunk. Its chunks then do not depend
    /// on its neighbours, so updates move less and the driver can share its pages unread.
    AroundLargeFiles,
}

/// The next part of the stream.
pub enum Cut<'a> {
    Chunk(&'a [u8]),
    /// The last chunk again, so many times.
    Repeat(u32),
}

pub struct Chunker<'a> {
    cuts: Cuts,
    buffer: Vec<u8>,
    filled: usize,
    /// The last chunk if it had the greatest length, as those in a run of zeros have.
    last_full: Vec<u8>,
    emit: &'a mut dyn FnMut(Cut<'_>) -> Result<()>,
}

impl<'a> Chunker<'a> {
    pub fn new(cuts: Cuts, emit: &'a mut dyn FnMut(Cut<'_>) -> Result<()>) -> Self {
        Self {
            cuts,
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
            let cutter = FastCDC::new(
                window,
                MIN_CHUNK_LEN,
                AVERAGE_CHUNK_LEN as u32,
                MAX_CHUNK_LEN as u32,
            );
            let chunk = &window[..cutter.cut(0, window.len()).1];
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
