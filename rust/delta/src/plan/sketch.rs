//! Finding chunks with similar content, from a sample of the short strings in each.

use std::cmp::Reverse;

/// One string in so many is sampled. Its own bytes decide, so a shift changes nothing.
const SAMPLE_BITS: u32 = 9;
/// A string that more chunks have says nothing.
const MAX_OWNERS: usize = 8;
/// How many similar chunks are named.
const MAX_SIMILAR: usize = 4;

/// The samples of many chunks, each with its chunk's number, sorted.
pub struct Sketches(Vec<(u32, u32)>);

impl Sketches {
    /// The hashes of some of the 16-byte strings in `bytes`.
    pub fn sample(bytes: &[u8]) -> Vec<u32> {
        let (mut samples, mut window) = (Vec::new(), 0_u128);
        for &byte in bytes {
            window = window << 8 | u128::from(byte);
            let folded =
                (window as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ (window >> 64) as u64;
            let hash = folded.wrapping_add(1).wrapping_mul(0xd6e8_feb8_6659_fd93);
            if hash >> (64 - SAMPLE_BITS) == 0 {
                samples.push((hash >> (32 - SAMPLE_BITS)) as u32);
            }
        }
        samples.sort_unstable();
        samples.dedup();
        // Bytes that were chosen to be sampled must not fill the memory.
        samples.truncate(4 + (bytes.len() >> (SAMPLE_BITS - 2)));
        samples.shrink_to_fit();
        samples
    }

    pub fn new(chunks: impl Iterator<Item = (usize, Vec<u32>)>) -> Self {
        let pairs = chunks
            .flat_map(|(number, samples)| samples.into_iter().map(move |it| (it, number as u32)));
        let mut pairs = Vec::from_iter(pairs);
        pairs.sort_unstable();
        Self(pairs)
    }

    /// The numbers of the chunks that share the most samples with `bytes`, the best first.
    pub fn similar(&self, bytes: &[u8]) -> Vec<usize> {
        let mut votes = Vec::new();
        for sample in Self::sample(bytes) {
            let rest = &self.0[self.0.partition_point(|(it, _)| *it < sample)..];
            let owners = rest
                .iter()
                .take(MAX_OWNERS + 1)
                .take_while(|(it, _)| *it == sample)
                .count();
            if owners <= MAX_OWNERS {
                votes.extend(rest[..owners].iter().map(|(_, number)| *number as usize));
            }
        }
        votes.sort_unstable();
        let mut counts = Vec::from_iter(
            votes
                .chunk_by(usize::eq)
                .map(|it| (Reverse(it.len()), it[0])),
        );
        // Among millions of samples, one is shared by chance.
        counts.retain(|(Reverse(count), _)| *count > 1 || bytes.len() < 8 << SAMPLE_BITS);
        counts.sort_unstable();
        counts
            .into_iter()
            .take(MAX_SIMILAR)
            .map(|(_, number)| number)
            .collect()
    }
}
