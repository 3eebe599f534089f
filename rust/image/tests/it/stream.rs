use puzzlefs_image::{Digest, Generation};
use puzzlefs_specimens::MemStore;
use puzzlefs_specimens::raw::{Piece, dir, file, symlink};

#[test]
fn the_chunks_ahead_cross_files_and_grow_with_the_streak() {
    let piece = |number| Piece::raw(Digest([number; 32]), 0, 1);
    let layer = vec![
        dir(1, &[("a", 2), ("b", 3), ("c", 4), ("d", 5)]),
        file(2, &[piece(0), piece(1)]),
        symlink(3, "a"),
        file(4, &[piece(1), piece(2)]),
        file(5, &(2..20).map(piece).collect::<Vec<_>>()),
    ];
    let mut store = MemStore::default();
    let manifest = store.put_image(Generation::V3, &[layer]);
    let image = store.open(manifest).unwrap();
    let ahead = |path: &[u8], read: usize, streak| {
        let file = image.resolve(path).unwrap();
        let mut rest = file.pieces();
        let current = rest.nth(read).unwrap().chunk;
        let chunks = file.chunks_ahead(&current, rest, streak);
        chunks.map(|it| it.digest.0[0]).collect::<Vec<_>>()
    };
    assert_eq!(ahead(b"a", 0, 0), [1]);
    assert_eq!(ahead(b"a", 1, 2), [2, 3, 4, 5]);
    assert_eq!(ahead(b"a", 0, u32::MAX), [1, 2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(ahead(b"d", 16, 4), [19]);
}
