//! The bytes of a file that lie in an archive or a spool file.

use std::{
    fs::File,
    io::{self, Read},
    ops::Range,
    os::unix::fs::FileExt,
    sync::Arc,
};

use crate::{Result, chunker::Chunker};

/// The holes of a sparse file.
pub struct SparseMap {
    pub size: u64,
    /// Where the data goes: ascending, apart from each other and within `size`.
    pub runs: Vec<Range<u64>>,
}

/// `len` bytes of `file` from `offset`, spread out by the map if there is one.
pub struct Extent {
    pub file: Arc<File>,
    pub offset: u64,
    pub len: u64,
    pub sparse: Option<Box<SparseMap>>,
}

impl Extent {
    pub fn size(&self) -> u64 {
        self.sparse.as_ref().map_or(self.len, |map| map.size)
    }

    /// Feeds the file to the chunker, without going through its holes.
    pub fn copy(&self, chunker: &mut Chunker<'_>) -> Result<()> {
        let Some(map) = &self.sparse else {
            return chunker.feed(self.reader(), self.len);
        };
        let stored = Self {
            file: self.file.clone(),
            sparse: None,
            ..*self
        };
        let (mut data, mut end) = (stored.reader(), 0);
        chunker.file(map.size, |chunker| {
            for run in &map.runs {
                chunker.append_zeros(run.start - end)?;
                chunker.append(&mut data, run.end - run.start)?;
                end = run.end;
            }
            chunker.append_zeros(map.size - end)
        })
    }

    pub fn reader(&self) -> impl Read + '_ {
        let (run, later) = match &self.sparse {
            Some(map) => (0..0, &map.runs[..]),
            None => (0..self.len, &[][..]),
        };
        Reader {
            extent: self,
            offset: self.offset,
            position: 0,
            run,
            later,
        }
    }
}

struct Reader<'a> {
    extent: &'a Extent,
    /// Of the next stored byte.
    offset: u64,
    /// Of the next byte to return.
    position: u64,
    run: Range<u64>,
    later: &'a [Range<u64>],
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.extent.size();
        if self.position == size || buffer.is_empty() {
            return Ok(0);
        }
        while self.position >= self.run.end {
            self.run = self
                .later
                .split_off_first()
                .map_or(size..size, Clone::clone);
        }
        let in_hole = self.position < self.run.start;
        let end = if in_hole {
            self.run.start
        } else {
            self.run.end
        };
        let len = (end - self.position).min(buffer.len() as u64);
        let buffer = &mut buffer[..len as usize];
        if in_hole {
            buffer.fill(0);
        } else {
            self.extent.file.read_exact_at(buffer, self.offset)?;
            self.offset += len;
        }
        self.position += len;
        Ok(buffer.len())
    }
}
