//! Where the metadata of a large image is cut, so that the driver can read a part at a time.

use std::num::NonZeroUsize;

use puzzlefs_format::limits::{AVERAGE_CHUNK_LEN, MAX_LAYERS};

use crate::{
    Compression, Options,
    tree::{Kind, Node},
    walk::Walk,
};

/// Less metadata is quicker to read at once.
const MOST_INODES_WITHOUT_PARTS: usize = 4096;
/// Smaller parts would slow a walk of the tree down, as each takes a request to the disk.
const LEAST_PART_LEN: u64 = 64 << 10;

/// The number of inodes in each part, unless the image is to be read whole.
pub fn lengths(walk: &Walk<'_>, options: &Options<'_>) -> Option<Vec<NonZeroUsize>> {
    let has_codec = matches!(options.compression, Compression::Codec(_));
    let has_extension = has_codec || !options.extensions.is_empty();
    if has_extension || options.key.is_some() || walk.visits.len() <= MOST_INODES_WITHOUT_PARTS {
        return None;
    }
    let sizes = walk.visits.iter().map(|it| rough_len(&walk.tree[it.id]));
    let full = LEAST_PART_LEN.max(sizes.clone().sum::<u64>().div_ceil(MAX_LAYERS as u64));
    let (mut lengths, mut filled) = (Vec::<NonZeroUsize>::new(), 0);
    for size in sizes {
        match lengths.last_mut() {
            Some(last) if filled < full => *last = last.saturating_add(1),
            _ => {
                lengths.push(NonZeroUsize::MIN);
                filled = 0;
            }
        }
        filled += size;
    }
    Some(lengths)
}

/// About how many bytes of metadata a node takes.
fn rough_len(node: &Node) -> u64 {
    const RECORD: u64 = 56;
    const ITEM: u64 = 20;
    const PIECE: u64 = 48;
    let item = |len: usize| ITEM + len as u64;
    let xattrs = (node.xattrs.iter()).map(|(name, value)| item(name.len() + value.len()));
    let body = match &node.kind {
        Kind::Directory(entries) => entries.keys().map(|name| item(name.len())).sum(),
        Kind::File(content) => content.size().div_ceil(AVERAGE_CHUNK_LEN as u64) * PIECE,
        Kind::Symlink(target) => item(target.len()),
        _ => 0,
    };
    RECORD + body + xattrs.sum::<u64>()
}
