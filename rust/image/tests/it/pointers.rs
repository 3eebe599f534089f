//! Cap'n Proto that upstream never writes.

use crate::{names, read, walk_all};
use puzzlefs_image::Generation;
use puzzlefs_specimens::MemStore;
use puzzlefs_specimens::mutant::ancestor;

/// Rewrites a message of one segment so that every pointer is a far one, with its landing pad
/// in a second segment. The pads take two words, as their targets are not beside them.
fn make_double_far(blob: &mut Vec<u8>) {
    let words = blob[8..].as_chunks().0.iter();
    let mut words: Vec<_> = words.map(|word| u64::from_le_bytes(*word)).collect();
    let mut pads = Vec::new();
    let mut pending = vec![0];
    while let Some(at) = pending.pop() {
        let word = words[at];
        if word == 0 {
            continue;
        }
        let target = (at + 1).strict_add_signed((word as i32 >> 2) as isize);
        let (first, count, shape) = match (word & 3, word >> 32 & 7) {
            (0, _) => (target, 1, word),
            (_, 7) => (
                target + 1,
                words[target] as u32 as usize >> 2,
                words[target],
            ),
            _ => (target, 0, 0),
        };
        let (data, pointers) = ((shape >> 32 & 0xffff) as usize, (shape >> 48) as usize);
        for start in (0..count).map(|index| first + index * (data + pointers) + data) {
            pending.extend(start..start + pointers);
        }
        words[at] = 1 << 32 | (pads.len() as u64) << 3 | 6;
        pads.extend([(target as u64) << 3 | 2, word & !0xffff_fffc]);
    }
    let table = [1 | (words.len() as u64) << 32, pads.len() as u64];
    let all = table.into_iter().chain(words).chain(pads);
    *blob = all.flat_map(u64::to_le_bytes).collect();
}

#[test]
fn double_far_pointers_read_as_near_ones_do() {
    let mut store = MemStore::default();
    let layers = ancestor(&mut store, &mut |_| {});
    for generation in [Generation::V2, Generation::V3] {
        let near = store.put_image(generation, &layers);
        let far = store.put_tampered(generation, &layers, &mut make_double_far);
        let [near, far] = [near, far].map(|manifest| store.open(manifest).unwrap());
        assert_eq!(walk_all(&far, &store).names, 11);
        assert_eq!(names(&far, "/"), names(&near, "/"));
        assert_eq!(
            read(&far, &store, "sym").unwrap(),
            read(&near, &store, "file").unwrap()
        );
        for (far, near) in far.inodes().zip(near.inodes()) {
            assert_eq!(far.attributes(), near.attributes());
            assert!(far.xattrs().eq(near.xattrs()) && far.pieces().eq(near.pieces()));
        }
    }
}
