//! From the tree and its chunks to the records of the rootfs blob.

use puzzlefs_format::{
    Timestamp, Xattr,
    write::{Body, ChunkId, Encoder, Entry, Inode, Piece},
};

use crate::{Options, Result, parts, pool::Stream, tree::Kind, walk::Walk};

/// Encodes every inode, and the config.
pub fn encode(walk: &Walk<'_>, stream: &Stream, options: &Options<'_>) -> Result<Encoder> {
    let mut encoder = match parts::lengths(walk, options) {
        Some(lengths) => Encoder::in_parts(&lengths)?,
        None => Encoder::new(walk.visits.len())?,
    };
    let mut ids = Vec::with_capacity(stream.chunks.len());
    for chunk in &stream.chunks {
        let id = encoder.add_chunk(chunk.blob, chunk.verity, chunk.encoding)?;
        ids.push((id, chunk.len));
    }
    let runs = ids.into_iter().zip(&stream.repeats);
    let mut chunks = runs.flat_map(|(chunk, &count)| std::iter::repeat_n(chunk, count as usize));
    let mut current = None;

    for visit in &walk.visits {
        let node = &walk.tree[visit.id];
        let (entries, pieces): (Vec<_>, _);
        let body = match &node.kind {
            Kind::Directory(children) => {
                let numbered = children.iter().map(|(name, &id)| (name, walk.number(id)));
                entries = numbered.map(|(name, ino)| Entry { name, ino }).collect();
                Body::Directory(&entries)
            }
            Kind::File(content) => {
                pieces = take_pieces(&mut chunks, &mut current, content.size());
                Body::File(&pieces)
            }
            Kind::Symlink(target) => Body::Symlink(target),
            Kind::CharDevice(device) => Body::CharDevice(*device),
            Kind::BlockDevice(device) => Body::BlockDevice(*device),
            Kind::Fifo => Body::Fifo,
            Kind::Socket => Body::Socket,
        };
        let mut stat = node.stat;
        if let Some(secs) = options.latest_mtime {
            stat.mtime = stat.mtime.min(Timestamp { secs, nanos: 0 });
        }
        let xattrs = node.xattrs.iter();
        let xattrs: Vec<_> = xattrs.map(|(name, value)| Xattr { name, value }).collect();
        let inode = Inode {
            ino: walk.number(visit.id),
            stat,
            xattrs: &xattrs,
            body,
        };
        let added = encoder.add_linked_inode(&inode, walk.links(visit));
        walk.blame(visit, added.map_err(Into::into))?;
    }
    if let Some(config) = &walk.tree.config {
        encoder.set_config(config);
    }
    Ok(encoder)
}

/// Takes `size` bytes off the stream. `rest` is what the last file left of its last chunk.
fn take_pieces(
    chunks: &mut impl Iterator<Item = (ChunkId, u32)>,
    rest: &mut Option<Piece>,
    mut size: u64,
) -> Vec<Piece> {
    let mut pieces = Vec::new();
    while size > 0 {
        let next = || chunks.next().map(|(id, len)| id.piece(0, len));
        let whole = rest
            .take()
            .or_else(next)
            .expect("every file was fed to the chunker");
        let len = size.min(whole.len.into()) as u32;
        pieces.push(Piece { len, ..whole });
        if len < whole.len {
            *rest = Some(whole.chunk.piece(whole.offset + len, whole.len - len));
        }
        size -= u64::from(len);
    }
    pieces
}
