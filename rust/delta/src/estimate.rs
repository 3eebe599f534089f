//! What an update would fetch, and which files cost most.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io;
use std::ops::Range;

use crate::make::{Charge, make_with_charges};
use crate::{Coverage, Error, Plan, Version};

/// What the table of a pushed image takes for each blob.
const TABLE_ENTRY_LEN: u64 = 48;

/// The bytes that a pull of the new image fetches into a store that has the old one.
#[derive(Clone, Debug, Default)]
pub struct Estimate {
    /// With a delta.
    pub bytes: u64,
    /// The part of that which is no file's content.
    pub metadata_bytes: u64,
    /// Without a delta.
    pub plain_bytes: u64,
    /// The inode numbers of the files whose content costs anything, and how much, the most first.
    pub files: Vec<(u64, u64)>,
}

/// Makes the delta that `push` would, and counts its bytes.
pub fn estimate(old: &Version, new: &Version) -> Result<Estimate, Error> {
    let mut pieces = HashMap::<_, Vec<(u64, Range<usize>)>>::new();
    for inode in new.image.inodes() {
        for piece in inode.pieces() {
            let part = piece.offset as usize..(piece.offset + piece.len) as usize;
            pieces
                .entry(piece.chunk.digest.0)
                .or_default()
                .push((inode.ino(), part));
        }
    }
    let (mut files, mut estimate) = (HashMap::<u64, f64>::new(), Estimate::default());
    let mut charge = |charge: Charge| {
        let chunk = charge.number.and_then(|number| new.contents.chunk(number));
        let pieces = chunk.and_then(|chunk| pieces.get(&chunk.0));
        for (ino, share) in shares(pieces.map_or(&[], Vec::as_slice), &charge.changes) {
            *files.entry(ino).or_default() += share * charge.bytes;
        }
    };
    let plan = Plan::new(old, new);
    let made = make_with_charges(
        old,
        new,
        &plan,
        Coverage::Worthwhile,
        &mut io::sink(),
        &mut charge,
    )?;
    if made.plain_cost == 0 {
        return Ok(estimate);
    }
    let table = TABLE_ENTRY_LEN * (new.contents.metadata.len() + new.contents.chunks.len()) as u64;
    let delta = made.index.patches_len() + made.index_bytes.len() as u64;
    estimate.plain_bytes = made.plain_cost + table;
    estimate.bytes = delta + made.left_out + if made.left_out > 0 { table } else { 0 };
    estimate.files = files
        .into_iter()
        .map(|(ino, bytes)| (ino, bytes.round() as u64))
        .collect();
    estimate.files.retain(|&(_, bytes)| bytes > 0);
    estimate
        .files
        .sort_unstable_by_key(|&(ino, bytes)| (Reverse(bytes), ino));
    let content: u64 = estimate.files.iter().map(|(_, bytes)| bytes).sum();
    estimate.metadata_bytes = estimate.bytes.saturating_sub(content);
    Ok(estimate)
}

/// Divides a chunk's cost among the files in it, by how much of each has changed.
fn shares(pieces: &[(u64, Range<usize>)], changes: &[Range<usize>]) -> Vec<(u64, f64)> {
    let changed = |part: &Range<usize>| {
        let later = &changes[changes.partition_point(|it| it.end <= part.start)..];
        let within = later.iter().take_while(|it| it.start < part.end);
        within
            .map(|it| it.end.min(part.end) - it.start.max(part.start))
            .sum::<usize>()
    };
    let weights = Vec::from_iter(
        pieces
            .iter()
            .map(|(ino, part)| (*ino, changed(part) as f64)),
    );
    let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
    weights
        .into_iter()
        .filter(|(_, weight)| *weight > 0.0)
        .map(|(ino, weight)| (ino, weight / total))
        .collect()
}
