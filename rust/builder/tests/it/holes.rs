//! Holes are skipped, and give the image that their zeros would.

use std::{fs::File, os::unix::fs::FileExt};

use puzzlefs_builder::{Compression, Options, Source};
use puzzlefs_format::{limits::MAX_CHUNK_LEN, seek, zeros};
use tempfile::tempdir;

use crate::support::*;

#[test]
fn a_sparse_source_gives_the_digest_of_a_dense_one() {
    let mut rng = fastrand::Rng::with_seed(5);
    for round in 0..4 {
        let dir = tempdir().unwrap();
        shell(&dir, "mkdir tree");
        for name in ["a", "b"] {
            let file = File::create(dir.path().join("tree").join(name)).unwrap();
            let mut end = 0;
            for _ in 0..3 {
                end += rng.u64(..3 << 20) * rng.u64(..2);
                let data = noise(end, rng.usize(1..90_000));
                file.write_all_at(&data, end).unwrap();
                end += data.len() as u64;
            }
            file.set_len(end + (2 << 20) * (round % 2)).unwrap();
        }
        let pack = |flags| shell(&dir, &format!("tar -C tree --format=pax {flags} -c ."));
        let (dense, sparse) = (pack(""), pack("-S"));
        for compression in [Compression::None, Compression::Zstd(9)] {
            let options = Options {
                compression,
                ..Options::default()
            };
            let digest = |source| try_build(source, &options).unwrap().built;
            let expected = digest(stream(&dense));
            assert_eq!(digest(stream(&sparse)), expected);
            assert_eq!(digest(Source::Path(dir.path().join("tree"))), expected);
        }
    }
}

/// What this thread has read; a build reads its source on the calling thread.
fn bytes_read() -> u64 {
    let io = std::fs::read_to_string("/proc/thread-self/io").unwrap();
    io.split_whitespace().nth(1).unwrap().parse().unwrap()
}

#[test]
fn the_holes_of_a_source_are_not_read() {
    let dir = tempdir().unwrap();
    let file = File::create(dir.path().join("log")).unwrap();
    file.write_all_at(b"head", 0).unwrap();
    file.write_all_at(b"tail", 8 << 30).unwrap();
    let before = bytes_read();
    let output = from_path(&dir);
    assert!(bytes_read() - before < 16 << 20);
    assert!((1..=1024).contains(&output.inode("log").blocks()));
}

#[test]
fn a_compressed_file_of_zeros_is_all_hole_at_any_level() {
    let dir = tempdir().unwrap();
    shell(&dir, "head -c 1003520 /dev/zero >f");
    for level in [1, 19] {
        let options = Options {
            compression: Compression::Zstd(level),
            ..Options::default()
        };
        let output = try_build(Source::Path(dir.path().into()), &options).unwrap();
        assert_eq!(output.inode("f").blocks(), 0);
        assert!(output.read("f") == [0; 1_003_520]);
    }
}

#[test]
fn the_compressed_hole_is_what_the_first_release_wrote_by_default() {
    let mut blob = zstd::bulk::compress(&[0; MAX_CHUNK_LEN], 3).unwrap();
    blob.extend(seek::table_for_frame(
        blob.len() as u32,
        MAX_CHUNK_LEN as u32,
    ));
    assert_eq!(blob, zeros::COMPRESSED);
}
