//! Sparse files, from the source to a mount and to an extracted tree.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};

use puzzlefs_image::format::zeros::{COMPRESSED_DIGEST, RAW_DIGEST};
use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;

use crate::common::Run;
use crate::sandbox::Sandbox;

const MIB: u64 = 1 << 20;
const SIZE: u64 = 64 * MIB;
const MIDDLE: u64 = 20 * MIB + 5;

fn assert_sparse(file: &File) {
    let stat = file.metadata().unwrap();
    assert_eq!(stat.len(), SIZE);
    assert!((1..=3 * MIB / 512).contains(&stat.blocks()), "{stat:?}");
    let find = |from| seek(file, from);
    assert!((4..=MIB).contains(&find(SeekFrom::Hole(0)).unwrap()));
    assert!((MIDDLE - MIB..=MIDDLE).contains(&find(SeekFrom::Data(MIB)).unwrap()));
    assert_eq!(find(SeekFrom::Hole(SIZE / 2)), Ok(SIZE / 2));
    assert_eq!(find(SeekFrom::Hole(SIZE)), Err(Errno::NXIO));
    for (position, expected) in [(0, b"head\0"), (MIDDLE - 1, b"\0more"), (SIZE / 2, &[0; 5])] {
        let mut bytes = [1; 5];
        file.read_exact_at(&mut bytes, position).unwrap();
        assert_eq!(&bytes, expected);
    }
}

#[test]
fn holes_stay_holes_and_need_no_blob_as_root() {
    for (flags, blob) in [("", RAW_DIGEST), ("-c ", COMPRESSED_DIGEST)] {
        let sandbox = Sandbox::new();
        sandbox.write("source/log", "head");
        let source = File::options().write(true).open(sandbox.path("source/log"));
        let source = source.unwrap();
        source.write_all_at(b"more", MIDDLE).unwrap();
        source.set_len(SIZE).unwrap();
        sandbox
            .run(&format!("build {flags}source images:v1"))
            .succeeds();
        fs::remove_file(sandbox.path(format!("images/blobs/sha256/{blob}"))).unwrap();

        sandbox.run("mount --fuse images:v1 mnt").succeeds();
        sandbox.run("extract images:v1 out").succeeds();
        for name in ["mnt/log", "out/log"] {
            assert_sparse(&File::open(sandbox.path(name)).unwrap());
        }
        assert!(
            sandbox
                .run("verify images:v1")
                .fails()
                .contains("bad blobs (1)")
        );
    }
}
