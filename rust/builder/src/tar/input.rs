//! Where an archive comes from. Its files are needed later, and in another order than it has them.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use super::header::truncated;
use crate::{Result, extent::Extent};

const SPOOL_BUFFER_LEN: usize = 256 << 10;

pub trait Input: Read {
    /// Passes over `len` bytes, and says where they can be read once [`finish`](Self::finish) ran.
    fn keep(&mut self, len: u64) -> Result<Extent>;

    /// Ends the reading.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

fn extent(file: &Arc<File>, offset: u64, len: u64) -> Extent {
    Extent {
        file: file.clone(),
        offset,
        len,
        sparse: None,
    }
}

/// An uncompressed archive in a regular file, which needs no copy.
pub struct InPlace {
    reader: BufReader<Arc<File>>,
    position: u64,
    len: u64,
}

impl InPlace {
    pub fn new(mut file: File) -> io::Result<Self> {
        Ok(Self {
            position: file.stream_position()?,
            len: file.metadata()?.len(),
            reader: BufReader::new(Arc::new(file)),
        })
    }
}

impl Read for InPlace {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.reader.read(buffer)?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Input for InPlace {
    fn keep(&mut self, len: u64) -> Result<Extent> {
        if len > self.len.saturating_sub(self.position) {
            return Err(truncated().into());
        }
        let extent = extent(self.reader.get_ref(), self.position, len);
        self.reader.seek_relative(len.cast_signed())?;
        self.position += len;
        Ok(extent)
    }
}

/// A stream, whose files are copied into one nameless file.
pub struct Spooled<R> {
    reader: BufReader<R>,
    spool: BufWriter<Arc<File>>,
    spooled: u64,
    dir: PathBuf,
}

impl<R: Read> Spooled<R> {
    pub fn new(reader: R, dir: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(dir).map_err(spool_error(dir))?;
        Ok(Self {
            reader: BufReader::with_capacity(SPOOL_BUFFER_LEN, reader),
            spool: BufWriter::with_capacity(SPOOL_BUFFER_LEN, Arc::new(file)),
            spooled: 0,
            dir: dir.to_owned(),
        })
    }
}

fn spool_error(dir: &Path) -> impl FnOnce(io::Error) -> puzzlefs_store::Error {
    move |cause| puzzlefs_store::Error::Io {
        action: "write a temporary file in",
        path: dir.to_owned(),
        cause,
    }
}

impl<R: Read> Read for Spooled<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

impl<R: Read> Input for Spooled<R> {
    fn keep(&mut self, len: u64) -> Result<Extent> {
        let extent = extent(self.spool.get_ref(), self.spooled, len);
        let mut data = (&mut self.reader).take(len);
        while data.limit() > 0 {
            let part = data.fill_buf()?;
            let part_len = part.len();
            if part_len == 0 {
                return Err(truncated().into());
            }
            self.spool.write_all(part).map_err(spool_error(&self.dir))?;
            data.consume(part_len);
        }
        self.spooled += len;
        Ok(extent)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.spool.flush().map_err(spool_error(&self.dir))?)
    }
}
