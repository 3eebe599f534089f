//! Seeded mutations of a small image that uses every feature, with right digests.

use crate::raw::{
    Body, GENERATIONS, Layer, Piece, Record, dir, file, partial_dir, record, symlink, whiteout,
};
use crate::{MemStore, compress, encoded};
use fastrand::Rng;
use puzzlefs_image::{Digest, FileType};

/// Numbers at which something changes.
const EDGES: [u64; 12] = [
    0,
    1,
    255,
    4095,
    4096,
    (1 << 18) - 1,
    1 << 18,
    (1 << 31) - 1,
    u32::MAX as u64,
    1 << 32,
    1 << 63,
    u64::MAX,
];
/// A valid access ACL that lets user 5 read.
const ACL: &[u8] = b"\x02\0\0\0\x01\0\x06\0\xff\xff\xff\xff\x02\0\x04\0\x05\0\0\0\
    \x04\0\x04\0\xff\xff\xff\xff\x10\0\x04\0\xff\xff\xff\xff\x20\0\0\0\xff\xff\xff\xff";
const CAPABILITY: &[u8] = b"\x01\0\0\x02\0\x20\0\0\0\0\0\0\0\0\0\0\0\0\0\0";

/// The layers that mutants start from. `tamper` may change the compressed chunk.
pub fn ancestor(store: &mut MemStore, tamper: &mut dyn FnMut(&mut Vec<u8>)) -> Vec<Layer> {
    let text: String = (0..700)
        .map(|line| format!("line {:04}\n", line % 9))
        .collect();
    let mut packed = compress(text.as_bytes(), Some(text.len() as u32));
    tamper(&mut packed);
    let (zstd, raw) = (store.put(&packed), store.put(&text.as_bytes()[..300]));
    let pieces = [
        Piece::raw(raw, 7, 200),
        Piece::zstd(zstd, 0, 7000),
        Piece::zstd(zstd, 9, 5),
    ];
    let xattrs = [
        ("user.note", &b"text"[..]),
        ("system.posix_acl_access", ACL),
        ("security.capability", CAPABILITY),
    ];
    let xattrs = xattrs
        .map(|(name, value)| (name.into(), value.into()))
        .into();
    vec![
        vec![
            partial_dir(1, &[("gone", 4), ("link", 3), ("new", 12)]),
            dir(2, &[("old", 10), ("empty", 9), ("sub", 11)]),
            whiteout(4),
            whiteout(10),
            file(12, &pieces[1..]),
        ],
        vec![
            dir(
                1,
                &[
                    ("dir", 2),
                    ("file", 3),
                    ("gone", 4),
                    ("null", 5),
                    ("pipe", 6),
                    ("sym", 8),
                ],
            ),
            dir(2, &[("empty", 9), ("old", 10), ("sub", 11)]),
            Record {
                xattrs,
                ..file(3, &pieces)
            },
            file(4, &pieces[..1]),
            record(5, FileType::CharDevice, Body::Device(1, 3)),
            record(6, FileType::Fifo, Body::None),
            record(7, FileType::Socket, Body::None),
            symlink(8, "dir/../file"),
            file(9, &[]),
            file(10, &[]),
            dir(11, &[("socket", 7)]),
        ],
    ]
}

/// Stores the mutant that `seed` gives, and returns its manifest's digest.
pub fn mutant(store: &mut MemStore, seed: u64) -> Digest {
    let rng = &mut Rng::with_seed(seed);
    let generation = GENERATIONS[rng.usize(..3)];
    let way = rng.u8(..8);
    let mut layers = ancestor(store, &mut |chunk| {
        if way == 0 {
            mutate_bytes(rng, chunk);
        }
    });
    match way {
        0 => store.put_image(generation, &layers),
        1 => {
            let mut rootfs = encoded::plain(store);
            mutate_bytes(rng, &mut rootfs);
            store.put_rootfs(&rootfs)
        }
        2..5 => store.put_tampered(generation, &layers, &mut |blob| {
            if rng.u8(..3) > 0 {
                mutate_bytes(rng, blob);
            }
        }),
        _ => {
            for _ in 0..rng.u8(1..4) {
                let layer = &mut layers[rng.usize(..2)];
                let index = rng.usize(..layer.len());
                mutate_record(rng, &mut layer[index]);
            }
            store.put_image(generation, &layers)
        }
    }
}

fn number(rng: &mut Rng) -> u64 {
    if rng.bool() {
        rng.u64(..14)
    } else {
        EDGES[rng.usize(..EDGES.len())]
    }
}

fn mutate_bytes(rng: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..rng.u8(1..3) {
        let Some(at) = rng.choice(0..bytes.len()) else {
            return;
        };
        let word = at & !7..bytes.len().min((at & !7) + 8);
        match rng.u8(..16) {
            0 => bytes.truncate(at),
            1..3 => {
                let to = rng.usize(..=bytes.len() - word.len()) & !7;
                bytes.copy_within(word, to);
            }
            3..5 => {
                let len = word.len();
                bytes[word].copy_from_slice(&number(rng).to_le_bytes()[..len]);
            }
            5..8 => bytes[at] = rng.u8(..),
            _ => bytes[at] ^= 1 << rng.u8(..8),
        }
    }
}

fn mutate_record(rng: &mut Rng, record: &mut Record) {
    let (xattr, target) = (rng.choice(&mut record.xattrs), &mut record.target);
    match (rng.u8(..12), &mut record.body, xattr, target) {
        (0, ..) => record.ino = number(rng),
        (1, ..) => record.code = rng.u64(..10),
        (2, ..) => (record.permissions, record.owner) = (rng.u16(..), number(rng) as u32),
        (3, ..) => record.body = Body::Shared,
        (4, _, Some((bytes, _)), _) | (5..9, _, Some((_, bytes)), _) | (.., Some(bytes)) => {
            mutate_bytes(rng, bytes);
        }
        (way, Body::Directory(entries, looks_below), ..) => {
            let index = rng.usize(..entries.len());
            match way {
                4 => *looks_below ^= true,
                5 => rng.shuffle(entries),
                6 => entries.push((vec![rng.u8(..); rng.usize(..257)], number(rng))),
                7..10 => entries[index].1 = number(rng),
                _ => mutate_bytes(rng, &mut entries[index].0),
            }
        }
        (way, Body::File(pieces), ..) => match (way, rng.choice(pieces)) {
            (4, Some(piece)) => piece.compressed ^= true,
            (5..8, Some(piece)) => piece.offset = number(rng),
            (_, Some(piece)) => piece.len = number(rng),
            (_, None) => record.target = Some(b"stray".into()),
        },
        (_, body, ..) => *body = Body::Device(number(rng), number(rng)),
    }
}
