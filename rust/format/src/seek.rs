//! The table that ends a compressed v3 chunk, in zstd's seekable format.
//!
//! Chunks are always decoded whole. The table still gives the decoded length beforehand, and
//! upstream's reader needs it.

const SKIPPABLE_MAGIC: u32 = 0x184d_2a5e;
const FOOTER_MAGIC: u32 = 0x8f92_eab1;
const FOOTER_LEN: u32 = 9;
const HAS_CHECKSUMS: u8 = 0x80;

/// What a seek table says of its blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SeekTable<'a> {
    /// The blob without the table.
    pub frames: &'a [u8],
    /// The sum of the frames' decoded lengths.
    pub decoded_len: u64,
}

impl<'a> SeekTable<'a> {
    /// The table that ends `blob`, if there is one and it accounts for every byte before it.
    ///
    /// Older chunks have none, and may end in a file's bytes that look like one.
    pub fn parse(blob: &'a [u8]) -> Option<Self> {
        let (rest, magic) = split_last_u32(blob)?;
        let (&descriptor, rest) = rest.split_last().filter(|_| magic == FOOTER_MAGIC)?;
        let (mut rest, count) = split_last_u32(rest)?;
        let (mut stored_len, mut decoded_len) = (0u64, 0u64);
        for _ in 0..count {
            if descriptor & HAS_CHECKSUMS != 0 {
                rest = split_last_u32(rest)?.0;
            }
            let (before, decoded) = split_last_u32(rest)?;
            let (before, stored) = split_last_u32(before)?;
            decoded_len = decoded_len.saturating_add(decoded.into());
            stored_len = stored_len.saturating_add(stored.into());
            rest = before;
        }
        let actual_len = blob.len().checked_sub(rest.len())?;
        let (rest, table_len) = split_last_u32(rest)?;
        let (frames, magic) = split_last_u32(rest)?;
        let is_table = magic == SKIPPABLE_MAGIC && table_len as usize == actual_len;
        (is_table && stored_len == frames.len() as u64).then_some(Self {
            frames,
            decoded_len,
        })
    }
}

fn split_last_u32(bytes: &[u8]) -> Option<(&[u8], u32)> {
    let (rest, last) = bytes.split_last_chunk()?;
    Some((rest, u32::from_le_bytes(*last)))
}

/// The table to append to a chunk that is one frame.
pub fn table_for_frame(stored_len: u32, decoded_len: u32) -> [u8; 25] {
    let before = [SKIPPABLE_MAGIC, FOOTER_LEN + 8, stored_len, decoded_len, 1];
    let bytes = before.into_iter().flat_map(u32::to_le_bytes);
    let mut bytes = bytes.chain([0]).chain(FOOTER_MAGIC.to_le_bytes());
    core::array::from_fn(|_| bytes.next().unwrap_or(0))
}
