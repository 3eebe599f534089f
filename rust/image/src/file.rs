//! Which chunk holds which part of a file.

use crate::format::schema::{Piece, PieceList};
use crate::format::zeros;
use crate::{BlobFault, Chunk, Error, FileType, Image, Inode};
use core::ops::Range;
use puzzlefs_base::{OutOfMemory, Vec, relax};

/// A run of a file's bytes that lies in one chunk. It is never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    /// Where it starts in the file.
    pub start: u64,
    /// The chunk that holds it.
    pub chunk: Chunk,
    /// Where it starts in the decoded chunk.
    pub offset: u32,
    /// Its length. `offset + len` is at most [`MAX_CHUNK_LEN`](crate::limits::MAX_CHUNK_LEN).
    pub len: u32,
}

impl Extent {
    /// Where it ends in the file.
    #[inline]
    pub fn end(&self) -> u64 {
        self.start.saturating_add(self.len.into())
    }

    /// Whether it is part of a hole: all zeros, for which no blob need be opened.
    #[inline]
    pub fn is_hole(&self) -> bool {
        self.chunk.is_zeros()
    }

    /// Its bytes, out of those of the whole decoded chunk.
    #[inline]
    pub fn slice<'a>(&self, chunk: &'a [u8]) -> Result<&'a [u8], Error> {
        let rest = chunk.get(self.offset as usize..);
        rest.and_then(|rest| rest.get(..self.len as usize))
            .ok_or_else(|| self.chunk.blob().error(BlobFault::TooShort))
    }

    #[inline]
    fn new(image: &Image, start: u64, piece: &Piece) -> Self {
        Self {
            start,
            chunk: Chunk {
                digest: piece.blob,
                encoding: piece.encoding,
                check: image.chunk_check(&piece.blob),
            },
            offset: piece.offset,
            len: piece.len,
        }
    }
}

/// Where one file's pieces and holes are. A file of one piece needs no memory for that.
#[derive(Debug, Default)]
pub struct Extents {
    /// Where each piece but the first starts.
    starts: Vec<u64>,
    /// Ascending, with data between them.
    holes: Vec<Range<u64>>,
}

impl Extents {
    /// The first hole that ends after `position`.
    fn hole_from(&self, position: u64) -> Option<&Range<u64>> {
        let index = self.holes.partition_point(|hole| hole.end <= position);
        self.holes.get(index)
    }
}

fn find_holes(list: PieceList<'_>) -> Result<Vec<Range<u64>>, OutOfMemory> {
    let mut holes = Vec::<Range<u64>>::new();
    let mut end = 0u64;
    for index in 0..list.count() {
        if index % 4096 == 4095 {
            let _ = relax();
        }
        let Ok(piece) = list.get(index) else { break };
        let start = end;
        end = end.saturating_add(piece.len.into());
        match holes.last_mut() {
            _ if !zeros::is_zeros(&piece.blob.0, &piece.encoding) => {}
            Some(last) if last.end == start => last.end = end,
            _ => holes.push(start..end)?,
        }
    }
    Ok(holes)
}

/// A file's extents, in order.
#[derive(Clone)]
pub struct Pieces<'a> {
    image: &'a Image,
    list: Option<PieceList<'a>>,
    index: u32,
    start: u64,
}

impl Iterator for Pieces<'_> {
    type Item = Extent;

    #[inline]
    fn next(&mut self) -> Option<Extent> {
        let piece = self.list?.get(self.index).ok()?;
        let extent = Extent::new(self.image, self.start, &piece);
        self.index = self.index.saturating_add(1);
        self.start = extent.end();
        Some(extent)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.list.map_or(0, |list| list.count());
        let left = len.saturating_sub(self.index) as usize;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Pieces<'_> {}

impl<'a> Inode<'a> {
    /// Its extents from the first on. Only stored regular files have any: see also
    /// [`Inode::generated_bytes`].
    #[inline]
    pub fn pieces(&self) -> Pieces<'a> {
        let file = self.record().filter(|_| self.kind() == FileType::File);
        Pieces {
            image: self.image,
            list: file.and_then(|record| record.pieces().ok()),
            index: 0,
            start: 0,
        }
    }

    /// Builds the table that [`Inode::extent_at`] searches. Keep it while the inode is in use.
    pub fn extents(&self) -> Result<Extents, OutOfMemory> {
        let Some(list) = self.pieces().list else {
            return Ok(Extents::default());
        };
        let others = list.count().saturating_sub(1);
        let mut starts = Vec::with_capacity(others as usize)?;
        let mut start = 0u64;
        for (index, len) in (0..others).zip(list.lengths()) {
            if index % 4096 == 4095 {
                let _ = relax();
            }
            start = start.saturating_add(len);
            starts.push(start)?;
        }
        let holes = match self.is_sparse() {
            true => find_holes(list)?,
            false => Vec::new(),
        };
        Ok(Extents { starts, holes })
    }

    /// `SEEK_DATA`: the first byte from `position` on that is in no hole. `None` is `ENXIO`.
    pub fn seek_data(&self, extents: &Extents, position: u64) -> Option<u64> {
        let data = match extents.hole_from(position) {
            Some(hole) if hole.start <= position => hole.end,
            _ => position,
        };
        (data < self.size()).then_some(data)
    }

    /// `SEEK_HOLE`: the first byte from `position` on that is in a hole, or else the file's end.
    /// `None` is `ENXIO`.
    pub fn seek_hole(&self, extents: &Extents, position: u64) -> Option<u64> {
        let hole = extents.hole_from(position);
        (position < self.size()).then(|| hole.map_or(self.size(), |it| it.start.max(position)))
    }

    /// Its extents from the one that holds `position` on, found in O(log n). `extents` must be
    /// this inode's.
    #[inline]
    pub fn pieces_from(&self, extents: &Extents, position: u64) -> Pieces<'a> {
        let mut pieces = self.pieces();
        if position >= self.size() {
            pieces.list = None;
        }
        let index = extents.starts.partition_point(|&start| start <= position);
        let start = extents.starts.get(index.wrapping_sub(1));
        pieces.index = index as u32;
        pieces.start = start.copied().unwrap_or(0);
        pieces
    }

    /// The extent that holds `position`, unless that is past the end.
    #[inline]
    pub fn extent_at(&self, extents: &Extents, position: u64) -> Option<Extent> {
        self.pieces_from(extents, position).next()
    }
}
