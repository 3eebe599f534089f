use puzzlefs_host::{DirStore, Reader, reencode, sha256};
use puzzlefs_image::{Checks, Digest, FileType, Generation, Role, Selector};
use puzzlefs_specimens::{MemStore, walk};
use puzzlefs_testkit::{Fixture, fixture, fixtures};
use serde_json::{Map, Value, json};
use std::collections::{BTreeMap, HashMap};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The lines of a listing, as `tests/fixtures/upstream/listings` has them.
fn listing(reader: &Reader) -> Vec<Value> {
    let mut inodes = BTreeMap::new();
    let mut pending = vec![(Vec::new(), reader.image().root())];
    while let Some((path, inode)) = pending.pop() {
        pending.extend(
            inode
                .entries()
                .map(|it| ([&path, &b"/"[..], it.name].concat(), it.inode)),
        );
        inodes.insert(if path.is_empty() { b"/".to_vec() } else { path }, inode);
    }
    let mut first_names = HashMap::new();
    let line = |(path, inode): (Vec<u8>, puzzlefs_image::Inode<'_>)| {
        let stat = inode.attributes();
        let first_name = first_names.entry(stat.ino).or_insert_with(|| hex(&path));
        let mut content = Vec::new();
        reader.copy_to(inode, &mut content).unwrap();
        let xattrs = inode
            .xattrs()
            .map(|it| (hex(it.name), hex(it.value).into()));
        let device = stat.kind.is_device().then_some(stat.rdev);
        json!({
            "path_hex": hex(&path),
            "path": String::from_utf8_lossy(&path),
            "type": match stat.kind {
                FileType::Directory => "dir",
                FileType::File => "file",
                FileType::Symlink => "symlink",
                FileType::Fifo => "fifo",
                FileType::CharDevice => "char",
                FileType::BlockDevice => "block",
                FileType::Socket => "socket",
            },
            "mode": format!("{:04o}", stat.permissions),
            "uid": stat.uid,
            "gid": stat.gid,
            "size": matches!(stat.kind, FileType::File | FileType::Symlink).then_some(stat.size),
            "sha256": (stat.kind == FileType::File).then(|| sha256(&content).to_string()),
            "target_hex": inode.link_target().map(hex),
            "target": inode.link_target().map(String::from_utf8_lossy),
            "rdev_major": device.map(|it| it.major),
            "rdev_minor": device.map(|it| it.minor),
            "xattrs": xattrs.collect::<Map<_, _>>(),
            "link_group": (stat.kind != FileType::Directory && stat.nlink > 1).then_some(first_name),
        })
    };
    inodes.into_iter().map(line).collect()
}

fn assert_matches(reader: &Reader, fixture: &Fixture) {
    let (actual, expected) = (listing(reader), fixture.listing());
    for (actual, expected) in actual.iter().zip(expected.lines()) {
        assert_eq!(*actual, expected.parse::<Value>().unwrap(), "{fixture:?}");
    }
    assert_eq!(actual.len(), expected.lines().count(), "{fixture:?}");
    assert!(
        walk(reader.image(), &mut |it| reader.chunk(it))
            .unreadable
            .is_empty()
    );
}

fn digest(hex: &str) -> Digest {
    hex.parse().unwrap()
}

#[test]
fn every_tag_equals_its_listing() {
    assert_eq!(fixtures().len(), 29);
    for fixture in fixtures() {
        let directory = fixture.unpack();
        let store = DirStore::open(directory.path()).unwrap();
        let tag = Selector::Tag(fixture.tag.as_bytes());
        let reader = Reader::open_image(store, tag, Checks::Sha256).unwrap();
        assert_eq!(
            *reader.image().manifest_digest(),
            digest(&fixture.manifest_digest)
        );
        assert_matches(&reader, &fixture);
    }
}

#[test]
fn every_tag_reads_under_the_verity_digest_that_upstream_printed() {
    for fixture in fixtures() {
        let store = MemStore::load(fixture.unpack().path()).unwrap();
        let manifest = Selector::Manifest(digest(&fixture.manifest_digest));
        let checks = Checks::Verity(digest(&fixture.verity_digest));
        let reader = Reader::open_image(store.clone(), manifest, checks).unwrap();
        let image = reader.image();
        assert!(
            walk(image, &mut |it| reader.chunk(it))
                .unreadable
                .is_empty()
        );

        // Hashing would hide a table that is misread, so compare it with the blobs.
        let blobs = image.blobs().unwrap();
        let listed = blobs
            .iter()
            .filter(|it| matches!(it.role, Role::Metadata | Role::Chunk));
        let wrong =
            listed.filter(|it| image.recorded_verity(&it.digest) != Some(store.verity(&it.digest)));
        match (fixture.image.as_str(), wrong.count()) {
            ("rfc-example", _) => assert_eq!(image.verity_table().count(), 0),
            (_, wrong) if fixture.tag.contains("zstd") => assert!((1..=2).contains(&wrong)),
            (_, wrong) => assert_eq!(wrong, 0, "{fixture:?}"),
        }
    }
}

#[test]
fn an_image_needs_exactly_the_blobs_that_it_lists() {
    for name in ["golden-cbor", "golden-v010", "golden-v020"] {
        let fixture = fixture(name, "delta");
        let mut store = MemStore::load(fixture.unpack().path()).unwrap();
        let manifest = digest(&fixture.manifest_digest);
        let blobs = store.open(manifest).unwrap().blobs().unwrap();
        store
            .blobs
            .retain(|name, _| blobs.iter().any(|blob| blob.digest == *name));
        assert_eq!(store.blobs.len(), blobs.len());
        let reader = Reader::open_image(store, Selector::Manifest(manifest), Checks::Sha256);
        assert_matches(&reader.unwrap(), &fixture);
    }
}

#[test]
fn reencoding_keeps_the_tree_and_mends_the_verity_table() {
    for (name, excludes_upstream) in [("golden-cbor", true), ("golden-v020", false)] {
        let fixture = fixture(name, "delta-zstd");
        let mut store = MemStore::load(fixture.unpack().path()).unwrap();
        let original = store.open(digest(&fixture.manifest_digest)).unwrap();
        let rootfs = reencode(&original, &store).unwrap().finish().unwrap();
        let manifest = Selector::Manifest(store.put_rootfs(&rootfs));
        let reader = Reader::open_image(store.clone(), manifest, Checks::Sha256).unwrap();
        assert_matches(&reader, &fixture);
        let image = reader.image();
        assert_eq!(
            (image.generation(), image.layer_count()),
            (Generation::V3, 1)
        );
        assert_eq!(image.excludes_upstream(), excludes_upstream);
        assert!(image.verity_table().count() > 1);
        assert!(
            image
                .verity_table()
                .all(|(blob, verity)| store.verity(&blob) == verity)
        );
    }
}
