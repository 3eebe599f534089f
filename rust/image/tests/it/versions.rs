//! The images in `tests/fixtures/puzzlefs`. Later releases must still read them, so they are
//! never rewritten: a new version of the format gets a new image.

use crate::{assert_fails, names, read, walk_all};
use puzzlefs_host::{DirStore, Hasher, reencode};
use puzzlefs_image::{Checks, Device, Errno, Extension, Image, Selector, Timestamp};
use puzzlefs_specimens::{MemStore, encoded, parts};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/puzzlefs");

fn pinned(tag: &str) -> (Image, DirStore) {
    let store = DirStore::open(FIXTURES).unwrap();
    let image = Image::open(
        &store,
        &mut Hasher,
        Selector::Tag(tag.as_bytes()),
        Checks::Sha256,
    );
    (image.unwrap(), store)
}

#[test]
fn version_3_with_additions_reads() {
    let (image, store) = pinned("plain");
    assert_eq!(
        (image.additions_version(), image.excludes_upstream()),
        (Some(1), false)
    );
    assert_eq!(
        names(&image, "/"),
        ["disk", "hello", "link", "null", "pipe", "socket"]
    );
    let types: Vec<_> = image
        .inodes()
        .map(|it| it.attributes().mode() >> 12)
        .collect();
    assert_eq!(types, [4, 6, 8, 10, 2, 1, 12]);
    assert_eq!(read(&image, &store, "link").unwrap(), "hellozzz");
    let hello = image.resolve(b"hello").unwrap();
    let stat = hello.attributes();
    assert_eq!(
        (stat.permissions, stat.uid, stat.gid),
        (0o6751, 100_000, 4_000_000_000)
    );
    assert_eq!(
        stat.mtime,
        Timestamp {
            secs: -1_000_000_000_000,
            nanos: 999_999_999
        }
    );
    let xattrs: Vec<_> = hello.xattrs().map(|it| (it.name, it.value)).collect();
    assert_eq!(xattrs, [(&b"user.a"[..], &b"\0one"[..]), (b"user.b", b"")]);
    let disk = image.resolve(b"disk").unwrap().attributes();
    assert_eq!(
        disk.rdev,
        Device {
            major: 4095,
            minor: 1_048_575
        }
    );
    assert_eq!(image.config(), Some(encoded::CONFIG));
    let [extension] = image.extensions() else {
        panic!("one extension")
    };
    assert!(!extension.required);
    assert_eq!(
        image.recorded_verity(&extension.digest),
        Some(extension.verity)
    );
    assert_eq!(
        *image
            .load_extension(extension, &store, &mut Hasher)
            .unwrap(),
        *encoded::EXTENSION
    );
    assert_eq!(walk_all(&image, &store).names, 7);
}

#[test]
fn the_version_that_excludes_upstream_reads() {
    let (image, store) = pinned("exclusive");
    assert!(image.excludes_upstream() && image.extensions()[0].required);
    assert_eq!(read(&image, &store, "hello").unwrap(), "hello");
}

#[test]
fn a_rootfs_in_parts_reads_both_ways() {
    let (image, store) = pinned("parts");
    assert_eq!(read(&image, &store, "b/link").unwrap(), "hello");
    assert_eq!(walk_all(&image, &store).names, 8);
    let store = &mut MemStore::load(FIXTURES.as_ref()).unwrap();
    assert!(parts::compare(store, *image.manifest_digest()));
    let rootfs = parts::sample(store, |_, _| {});
    let manifest = parts::seal(store, rootfs, parts::SAMPLE_PARTS);
    assert_eq!(manifest, *image.manifest_digest());
}

#[test]
fn the_encoder_still_writes_the_pinned_bytes() {
    let store = &mut MemStore::default();
    for (tag, rootfs) in [
        ("plain", encoded::plain(store)),
        ("exclusive", encoded::exclusive(store)),
    ] {
        assert_eq!(store.put_rootfs(&rootfs), *pinned(tag).0.manifest_digest());
    }
}

#[test]
fn attaching_a_required_extension_keeps_all_else_and_excludes_upstream() {
    let mut store = MemStore::default();
    let digest = store.put(b"policy");
    let added = Extension {
        digest,
        verity: store.verity(&digest),
        required: true,
    };
    for rootfs in [encoded::plain(&mut store), encoded::exclusive(&mut store)] {
        let manifest = store.put_rootfs(&rootfs);
        let before = store.open(manifest).unwrap();
        let mut encoder = reencode(&before, &store).unwrap();
        encoder.attach(added);
        encoder.attach(Extension {
            required: false,
            ..added
        });
        let manifest = store.put_rootfs(&encoder.finish().unwrap());
        let after = store.open(manifest).unwrap();
        assert!(after.excludes_upstream());
        assert_eq!(after.extensions(), [before.extensions()[0], added]);
        assert_eq!(after.config(), before.config());
        assert!(
            after
                .inodes()
                .map(|it| it.attributes())
                .eq(before.inodes().map(|it| it.attributes()))
        );
        assert_eq!(
            read(&after, &store, "hello").unwrap(),
            read(&before, &store, "hello").unwrap()
        );
    }
}

/// Opens a rootfs with the byte at `offset` from the additions' magic changed.
fn patched(
    encode: fn(&mut MemStore) -> Vec<u8>,
    offset: usize,
    value: u8,
) -> Result<Image, puzzlefs_image::Error> {
    let mut store = MemStore::default();
    let mut rootfs = encode(&mut store);
    let magic = rootfs.windows(8).position(|it| it == b"PZFSplus").unwrap();
    rootfs[magic + offset] = value;
    let manifest = store.put_rootfs(&rootfs);
    store.open(manifest)
}

#[test]
fn newer_additions_are_refused_and_foreign_ones_ignored() {
    assert_fails(
        patched(encoded::plain, 8, 2),
        Errno::EOPNOTSUPP,
        "version 2 of",
    );
    let foreign = patched(encoded::plain, 0, b'X').unwrap();
    assert!(foreign.config().is_none() && foreign.extensions().is_empty());
    assert_eq!(
        foreign.resolve(b"hello").unwrap().attributes().mtime,
        Timestamp::default()
    );
    assert_fails(
        patched(encoded::exclusive, 0, b'X'),
        Errno::EUCLEAN,
        "additions",
    );
}

#[test]
fn a_decoder_must_be_a_required_extension() {
    // The first extension's flags follow the additions and their list's tag.
    assert_fails(
        patched(encoded::exclusive, 40, 0),
        Errno::EUCLEAN,
        "decoder",
    );
    let mut store = MemStore::default();
    let mut rootfs = encoded::exclusive(&mut store);
    rootfs[16..24].copy_from_slice(&3u64.to_le_bytes());
    let manifest = store.put_rootfs(&rootfs);
    assert_fails(store.open(manifest), Errno::EUCLEAN, "required extension");
}
