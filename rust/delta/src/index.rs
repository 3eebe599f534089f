//! The list of a delta's patches.

use std::io::Read;
use std::ops::Range;

use puzzlefs_image::limits::{MAX_METADATA_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_store::Digest;

use crate::Error;
use crate::limits::{MAX_INDEX, MAX_LEVEL, MAX_OUTPUT, MAX_SOURCES, MAX_TARGETS};
use crate::wire::{Reader, put, put_step};

const MAGIC: &[u8; 8] = b"PZFSDIX1";
const LEVEL: i32 = 15;

/// What a delta can rebuild, and from what.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    /// The manifest of the old image.
    pub base: Digest,
    /// The version of zstd with which its maker got the chunks back, as 10507 for 1.5.7.
    pub zstd_version: u32,
    /// These patches come first, one after the other.
    pub metadata: Vec<MetadataPatch>,
    /// These follow.
    pub chunks: Vec<ChunkPatch>,
}

/// Rebuilds one blob from all of the base's metadata.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MetadataPatch {
    /// Where it lies among the patches.
    pub place: Range<u64>,
    /// The blob's digest.
    pub blob: Digest,
    /// The length of its output: the blob, or the rootfs in an encrypted one.
    pub len: usize,
}

/// Rebuilds some chunks from some of the base's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChunkPatch {
    /// Where it lies among the patches.
    pub place: Range<u64>,
    /// About how many bytes its chunks take to fetch without it.
    pub plain_cost: u64,
    /// The numbers of the old chunks, whose joined content it works on.
    pub sources: Vec<usize>,
    /// The new chunks, whose joined content it gives.
    pub targets: Vec<Target>,
}

/// A chunk that a patch gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    /// Its number in the new image.
    pub number: usize,
    /// Its length in the patch's output.
    pub len: usize,
    /// The level at which zstd makes the blob of that, or 0 if it is the blob.
    pub level: u8,
}

impl ChunkPatch {
    /// The length of its output.
    pub fn output_len(&self) -> usize {
        self.targets.iter().map(|target| target.len).sum()
    }
}

impl Index {
    /// The length of all the patches.
    pub fn patches_len(&self) -> u64 {
        let metadata = self.metadata.last().map(|patch| patch.place.end);
        self.chunks
            .last()
            .map(|patch| patch.place.end)
            .or(metadata)
            .unwrap_or(0)
    }

    /// Whether any chunk has to be compressed again.
    pub fn needs_zstd(&self) -> bool {
        self.chunks
            .iter()
            .flat_map(|patch| &patch.targets)
            .any(|target| target.level != 0)
    }

    /// Its bytes.
    pub fn encode(&self) -> Result<Vec<u8>, Error> {
        let mut body = self.base.0.to_vec();
        let out = &mut body;
        put(out, self.zstd_version.into());
        put(out, self.metadata.len() as u64);
        for patch in &self.metadata {
            put(out, patch.len as u64);
            put(out, patch.place.end - patch.place.start);
            out.extend(patch.blob.0);
        }
        let (mut source, mut number) = (0, 0);
        for patch in &self.chunks {
            put(out, patch.plain_cost);
            put(out, patch.sources.len() as u64);
            for &next in &patch.sources {
                put_step(out, std::mem::replace(&mut source, next), next);
            }
            put(out, patch.targets.len() as u64);
            for target in &patch.targets {
                put_step(
                    out,
                    std::mem::replace(&mut number, target.number),
                    target.number,
                );
                put(out, target.level.into());
                put(out, target.len as u64);
            }
            put(out, patch.place.end - patch.place.start);
        }
        Ok([MAGIC, &zstd::bulk::compress(&body, LEVEL)?[..]].concat())
    }

    /// Parses its bytes, and checks them against the limits.
    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let frame = bytes.strip_prefix(MAGIC).ok_or(Error::Unknown)?;
        let mut body = Vec::new();
        let mut decoder = zstd::Decoder::with_buffer(frame)?.take(MAX_INDEX as u64 + 1);
        if !decoder
            .read_to_end(&mut body)
            .is_ok_and(|len| len <= MAX_INDEX)
        {
            return Err(Error::Damaged);
        }
        let input = &mut Reader(&body);
        let mut end = 0;
        let mut place = |input: &mut Reader<'_>, output_len: usize| {
            let start = end;
            end += input.at_most(output_len.saturating_mul(3).saturating_add(256))? as u64;
            Ok::<_, Error>(start..end)
        };
        let mut index = Self {
            base: Digest(input.array()?),
            zstd_version: input.at_most(u32::MAX as usize)? as u32,
            metadata: Vec::new(),
            chunks: Vec::new(),
        };
        for _ in 0..input.number()? {
            let len = input.at_most(MAX_METADATA_LEN)?;
            let (place, blob) = (place(input, len)?, Digest(input.array()?));
            index.metadata.push(MetadataPatch { place, blob, len });
        }
        let (mut source, mut number) = (0, 0);
        while !input.0.is_empty() {
            let mut patch = ChunkPatch {
                place: 0..0,
                plain_cost: input.at_most(MAX_OUTPUT)? as u64,
                sources: Vec::new(),
                targets: Vec::new(),
            };
            for _ in 0..input.at_most(MAX_SOURCES)? {
                source = input.step(source)?;
                patch.sources.push(source);
            }
            for _ in 0..input.at_most(MAX_TARGETS)? {
                number = input.step(number)?;
                let level = input.at_most(MAX_LEVEL.into())? as u8;
                let len = input.at_most(MAX_STORED_CHUNK_LEN)?;
                patch.targets.push(Target { number, len, level });
            }
            if !(1..=MAX_OUTPUT).contains(&patch.output_len()) {
                return Err(Error::Damaged);
            }
            patch.place = place(input, patch.output_len())?;
            index.chunks.push(patch);
        }
        Ok(index)
    }
}

#[cfg(test)]
mod tests {
    use super::{ChunkPatch, Digest, Index, MetadataPatch, Target};

    fn index(edit: fn(&mut ChunkPatch)) -> Index {
        let mut patch = ChunkPatch {
            place: 10..30,
            plain_cost: 999,
            sources: vec![7, 2, 300],
            targets: vec![
                Target {
                    number: 5,
                    len: 200_000,
                    level: 3
                };
                2
            ],
        };
        edit(&mut patch);
        Index {
            base: Digest([1; 32]),
            zstd_version: 10507,
            metadata: vec![MetadataPatch {
                place: 0..10,
                blob: Digest([2; 32]),
                len: 77,
            }],
            chunks: vec![patch],
        }
    }

    #[test]
    fn an_index_round_trips_and_a_cut_one_is_refused() {
        let bytes = index(|_| {}).encode().unwrap();
        assert_eq!(Index::decode(&bytes).unwrap(), index(|_| {}));
        assert!((0..bytes.len()).all(|len| Index::decode(&bytes[..len]).is_err()));
    }

    #[test]
    fn a_patch_that_would_take_too_much_is_refused() {
        let edits: [fn(&mut ChunkPatch); 6] = [
            |patch| patch.sources = vec![0; 513],
            |patch| patch.targets = patch.targets.repeat(11),
            |patch| patch.targets.clear(),
            |patch| patch.targets[0].len = 1 << 20,
            |patch| patch.targets[0].level = 23,
            |patch| patch.place.end = 1 << 30,
        ];
        for edit in edits {
            assert!(Index::decode(&index(edit).encode().unwrap()).is_err());
        }
    }
}
