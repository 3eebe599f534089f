//! The bytes of an image's file, as a stream.

use std::{
    io::{self, Read},
    ops::Range,
    sync::Arc,
};

use puzzlefs_image::{Chunk, Error, Extent, Extents, Inode};

use crate::{Observer, tar::BLOCK};

/// Gives a chunk's checked and decoded bytes.
pub type LoadChunk<'a> = dyn Fn(&Chunk) -> Result<Arc<[u8]>, Error> + 'a;

/// Where a file has data, widened to whole blocks of an archive.
pub fn data_runs(file: Inode<'_>, extents: &Extents) -> Vec<Range<u64>> {
    let (mut runs, mut position) = (Vec::<Range<u64>>::new(), 0);
    while let Some(start) = file.seek_data(extents, position) {
        let end = file.seek_hole(extents, start).unwrap_or(file.size());
        position = end.next_multiple_of(BLOCK as u64).min(file.size());
        let start = start - start % BLOCK as u64;
        match runs.last_mut() {
            Some(last) if last.end == start => last.end = position,
            _ => runs.push(start..position),
        }
    }
    runs
}

/// Reads the runs of a file, one after another.
pub struct Content<'a> {
    pub file: Inode<'a>,
    pub extents: &'a Extents,
    pub runs: std::vec::IntoIter<Range<u64>>,
    pub load: &'a LoadChunk<'a>,
    pub observer: &'a dyn Observer,
    pub current: Option<(Extent, Arc<[u8]>)>,
}

impl Read for Content<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(run) = self.runs.as_mut_slice().first_mut() else {
            return Ok(0);
        };
        let (extent, chunk) = match &self.current {
            Some(current) if run.start < current.0.end() => current,
            _ => {
                let Some(extent) = self.file.extent_at(self.extents, run.start) else {
                    return Ok(0);
                };
                let chunk = puzzlefs_host::chunk_or_zeros(&extent.chunk, self.load);
                self.observer.advance(extent.len.into());
                self.current
                    .insert((extent, chunk.map_err(io::Error::other)?))
            }
        };
        let bytes = extent.slice(chunk).map_err(io::Error::other)?;
        let wanted = run.start - extent.start..run.end.min(extent.end()) - extent.start;
        let len = (&bytes[wanted.start as usize..wanted.end as usize]).read(buffer)?;
        run.start += len as u64;
        if run.is_empty() {
            self.runs.next();
        }
        Ok(len)
    }
}
