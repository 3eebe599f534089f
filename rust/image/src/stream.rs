//! Guessing the next chunks.
//!
//! An image is one stream of chunks, in the order of its inode numbers, and whoever reads a
//! directory tree follows that stream across files.

use crate::{Chunk, Inode, Pieces};

/// How many chunks are worth loading ahead of one reader, at most.
const MAX_DEPTH: u32 = 8;
/// How many inodes and extents are looked at to find them.
const MAX_STEPS: usize = 1024;

impl<'a> Inode<'a> {
    /// The chunks that a reader is likely to want after `current`, which holds the extent of this
    /// file that comes before `rest`. The longer its `streak` of chunks in stream order, the more.
    pub fn chunks_ahead(
        self,
        current: &Chunk,
        mut rest: Pieces<'a>,
        streak: u32,
    ) -> impl Iterator<Item = Chunk> + use<'a> {
        let mut file = self;
        // `take` would leave an overflow check, and so a panic site, in the module.
        let mut steps_left = MAX_STEPS;
        let steps = core::iter::from_fn(move || {
            steps_left = steps_left.checked_sub(1)?;
            let extent = rest.next();
            if extent.is_none() {
                file = file.next()?;
                rest = file.pieces();
            }
            Some(extent)
        });
        let mut previous = current.digest;
        steps
            .filter_map(|extent| Some(extent?.chunk))
            .filter(|chunk| !chunk.is_zeros())
            .filter(move |chunk| core::mem::replace(&mut previous, chunk.digest) != chunk.digest)
            .take(streak.saturating_mul(2).clamp(1, MAX_DEPTH) as usize)
    }
}
