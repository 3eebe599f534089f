//! Holes, which a reader knows by the names of their blobs.

use puzzlefs_format::write::{Body, Encoder, Entry, Inode};
use puzzlefs_format::{Encoding, Stat, zeros};
use puzzlefs_host::{Reader, hole_blob, read_chunk};
use puzzlefs_image::Image;
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_specimens::MemStore;

const FULL: u64 = MAX_CHUNK_LEN as u64;

/// One file with a piece for each letter: `d` is four bytes of data, `r` and `z` are the two
/// chunks of zeros, and `x` is the compressed one's blob taken as it is.
fn sparse(store: &mut MemStore, layout: &str) -> Image {
    let mut encoder = Encoder::new(2).unwrap();
    let piece = |letter| {
        let (bytes, encoding, len) = match letter {
            'd' => (&b"data"[..], Encoding::Raw, 4),
            'r' => (hole_blob(&zeros::RAW_DIGEST).unwrap(), Encoding::Raw, FULL),
            'z' => (&zeros::COMPRESSED[..], Encoding::Zstd, FULL),
            _ => (&zeros::COMPRESSED[..], Encoding::Raw, 4),
        };
        let blob = store.put(bytes);
        let chunk = encoder.add_chunk(blob, store.verity(&blob), encoding);
        chunk.unwrap().piece(0, len as u32)
    };
    let pieces: Vec<_> = layout.chars().map(piece).collect();
    let entries = [Entry { name: b"f", ino: 2 }];
    for (ino, body) in [(1, Body::Directory(&entries)), (2, Body::File(&pieces))] {
        let stat = Stat {
            uid: 7,
            gid: u32::MAX,
            ..Stat::default()
        };
        let xattrs = &[];
        encoder
            .add_inode(&Inode {
                ino,
                stat,
                xattrs,
                body,
            })
            .unwrap();
    }
    let manifest = store.put_rootfs(&encoder.finish().unwrap());
    store.open(manifest).unwrap()
}

#[test]
fn the_known_names_are_those_of_zeros() {
    let mut store = MemStore::default();
    let image = sparse(&mut store, "rzx");
    let extents: Vec<_> = image.resolve(b"f").unwrap().pieces().collect();
    for extent in &extents[..2] {
        assert!(extent.is_hole());
        assert!(*read_chunk(&store, &extent.chunk, None).unwrap() == [0; MAX_CHUNK_LEN]);
    }
    assert!(!extents[2].is_hole());
}

#[test]
fn seeking_finds_holes_and_data() {
    let image = sparse(&mut MemStore::default(), "drzdz");
    let file = image.resolve(b"f").unwrap();
    let extents = file.extents().unwrap();
    let (second, size) = (4 + 2 * FULL, 8 + 3 * FULL);
    for (position, data, hole) in [
        (0, Some(0), Some(4)),
        (3, Some(3), Some(4)),
        (4, Some(second), Some(4)),
        (second - 1, Some(second), Some(second - 1)),
        (second, Some(second), Some(second + 4)),
        (second + 4, None, Some(second + 4)),
        (size - 1, None, Some(size - 1)),
        (size, None, None),
        (u64::MAX, None, None),
    ] {
        assert_eq!(file.seek_data(&extents, position), data, "{position}");
        assert_eq!(file.seek_hole(&extents, position), hole, "{position}");
    }
    assert_eq!((file.blocks(), file.is_sparse()), (1, true));
}

#[test]
fn a_file_without_holes_has_one_at_its_end() {
    let image = sparse(&mut MemStore::default(), "dd");
    let file = image.resolve(b"f").unwrap();
    assert_eq!(file.seek_hole(&file.extents().unwrap(), 1), Some(8));
    assert_eq!((file.blocks(), image.root().blocks()), (1, 8));
}

#[test]
fn no_blob_is_read_or_prefetched_for_a_hole() {
    let mut store = MemStore::default();
    let image = sparse(&mut store, "drzd");
    store.blobs.retain(|name, _| hole_blob(name).is_none());
    let reader = Reader::new(image.into(), store, 1 << 20);
    let (file, mut bytes) = (reader.image().resolve(b"f").unwrap(), Vec::new());
    reader.copy_to(file, &mut bytes).unwrap();
    assert!(bytes == [b"data", &[0; 2 * MAX_CHUNK_LEN][..], b"data"].concat());
    let mut rest = file.pieces();
    let first = rest.next().unwrap().chunk;
    assert_eq!(file.chunks_ahead(&first, rest, 9).count(), 0);
}

#[test]
fn the_id_that_linux_reserves_reads_as_root() {
    let stat = sparse(&mut MemStore::default(), "d").root().attributes();
    assert_eq!((stat.uid, stat.gid), (7, 0));
}
