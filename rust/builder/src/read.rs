//! Small readers that several sources share.

use std::io::{self, BufRead, Read};

use crate::{Observer, Result, error::invalid, limits::MAX_DOCUMENT_LEN};

/// Reports what is read as progress.
pub struct Counted<'a, R>(pub R, pub &'a dyn Observer);

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&len| self.1.advance(len as u64))
    }
}

/// Reads something small whole.
pub fn read_document(reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_DOCUMENT_LEN + 1).read_to_end(&mut bytes)? as u64 > MAX_DOCUMENT_LEN {
        return Err(invalid!("it has more than {MAX_DOCUMENT_LEN} bytes"));
    }
    Ok(bytes)
}

/// A buffered reader that can look ahead across the end of what it has read so far.
pub struct Lookahead<R> {
    reader: R,
    buffer: Vec<u8>,
    unread: std::ops::Range<usize>,
}

impl<R: Read> Lookahead<R> {
    pub fn new(reader: R) -> Self {
        Self {
            reader,
            buffer: vec![0; 128 << 10],
            unread: 0..0,
        }
    }

    /// At least the next `len` bytes, unless the stream ends before.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        while self.unread.len() < len {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            match self.reader.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => break,
                Ok(count) => self.unread.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.unread.clone()])
    }

    pub fn skip_zeros(&mut self) -> io::Result<()> {
        loop {
            match self.peek(1)?.iter().take_while(|&&byte| byte == 0).count() {
                0 => return Ok(()),
                count => self.consume(count),
            }
        }
    }
}

impl<R: Read> Read for Lookahead<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() && buffer.len() >= self.buffer.len() {
            return self.reader.read(buffer);
        }
        let len = self.peek(1)?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl<R: Read> BufRead for Lookahead<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, len: usize) {
        self.unread.start += len;
    }
}
