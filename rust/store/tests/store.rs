//! Tests of writing a layout, and of collecting its garbage.

use std::{fs, os::unix::fs::symlink, sync::mpsc, thread};

use puzzlefs_store::{
    Descriptor, Digest, Error, ImageRef, Manifest, Platform, Store, Writer, media_type, to_json,
};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

fn new_store() -> (TempDir, Store) {
    let dir = tempdir().unwrap();
    let store = Store::create(dir.path().join("a/b")).unwrap();
    (dir, store)
}

/// Puts the three blobs of an ordinary image.
fn put_image(writer: &Writer, name: &str) -> Descriptor {
    let put = |part: &str| {
        writer
            .put_as("x", format!("{part} of {name}").as_bytes())
            .unwrap()
    };
    let manifest = Manifest::new(put("config"), vec![put("layer")]);
    writer
        .put_as(media_type::MANIFEST, &to_json(&manifest))
        .unwrap()
}

fn add_image(store: &Store, tag: &str) -> Descriptor {
    let writer = store.writer().unwrap();
    let entry = put_image(&writer, tag);
    writer.tag(tag, &entry).unwrap();
    entry
}

fn collect(store: &Store, sharers: &[Store]) -> Result<usize, Error> {
    let garbage = store.find_garbage(sharers, || ())?;
    garbage.remove()?;
    Ok(garbage.blobs().len())
}

fn files(store: &Store) -> usize {
    fs::read_dir(store.blob_dir()).unwrap().count()
}

#[test]
fn a_blob_gets_its_name_only_when_it_is_flushed() {
    let (_dir, store) = new_store();
    let writer = store.writer().unwrap();
    for count in [1, 100_u8] {
        let digests: Vec<_> = (0..count)
            .map(|n| writer.put(&[count, n]).unwrap())
            .collect();
        assert!(
            digests
                .iter()
                .all(|it| writer.has(it) && store.read(it).is_err())
        );
        writer.flush().unwrap();
        assert!(digests.iter().all(|it| store.read(it).is_ok()));
    }
    writer.put(b"never flushed").unwrap();
    assert!(writer.put_expected(&Digest::of(b"a"), b"b").is_err());
    drop(writer);
    assert_eq!(files(&store), 101);
}

#[test]
fn putting_a_blob_again_repairs_it() {
    let (_dir, store) = new_store();
    let (writer, digest) = (store.writer().unwrap(), Digest::of(b"data"));
    for damage in ["", "dat", "date", "data+"] {
        fs::write(store.blob_path(&digest), damage).unwrap();
        assert!(!writer.has(&digest) && matches!(store.read(&digest), Err(Error::Damaged(_))));
        writer.put(b"data").unwrap();
        writer.flush().unwrap();
        assert_eq!(store.read(&digest).unwrap(), b"data");
    }
}

#[test]
fn the_index_keeps_what_other_tools_wrote() {
    let (_dir, store) = new_store();
    let path = store.dir().join("index.json");
    let foreign = json!({"digest": "sha512:00", "size": 1, "urls": ["u"], "annotations": null});
    let before = json!({"schemaVersion": 2, "x": {"y": [1]}, "manifests": [foreign]});
    fs::write(&path, format!("\u{feff}{before:#}\n").replace('\n', "\r\n")).unwrap();
    add_image(&store, "a");
    let writer = store.writer().unwrap();
    let other = put_image(&writer, "other");
    writer.tag("a", &other).unwrap();
    assert_eq!(
        (
            store.entries().unwrap().len(),
            store.resolve("a").unwrap().digest
        ),
        (1, other.digest)
    );

    let error = store.remove_tags(&["a", "b"]).unwrap_err().to_string();
    assert!(
        error.contains("no tag \"b\"") && error.ends_with("it has: a"),
        "{error}"
    );
    store.remove_tags(&["a"]).unwrap();
    assert_eq!(
        serde_json::from_slice::<Value>(&fs::read(path).unwrap()).unwrap(),
        before
    );
}

#[test]
fn an_index_that_cannot_be_read_is_never_replaced() {
    let (_dir, store) = new_store();
    let path = store.dir().join("index.json");
    for (bytes, cause) in [
        (&b"{\"manifests\":["[..], "cut short"),
        (b"{}", "no list"),
        (b"\xff\xfe{\0", "UTF-16"),
    ] {
        fs::write(&path, bytes).unwrap();
        assert!(
            Store::create(store.dir())
                .unwrap_err()
                .to_string()
                .contains(cause)
        );
        assert!(collect(&store, &[]).is_err());
        assert_eq!(fs::read(&path).unwrap(), bytes);
    }
    let old = puzzlefs_testkit::fixture("golden-v010", "zstd").unpack();
    assert!(matches!(
        Store::create(old.path()),
        Err(Error::OldLayout(_))
    ));
}

#[test]
fn writers_and_collections_at_once_lose_nothing() {
    let dir = tempdir().unwrap();
    thread::scope(|scope| {
        for n in 0..8 {
            let dir = dir.path();
            scope.spawn(move || {
                let store = Store::create(dir).unwrap();
                add_image(&store, &format!("t{n}"));
                assert_eq!(collect(&store, &[]).unwrap(), 0);
            });
        }
    });
    let store = Store::open(&dir).unwrap();
    assert_eq!((store.entries().unwrap().len(), files(&store)), (8, 24));
}

#[test]
fn a_flush_names_only_whole_blobs_while_others_are_put() {
    let (_dir, store) = new_store();
    let writer = store.writer().unwrap();
    thread::scope(|scope| {
        for period in [3, 7, 50, 200] {
            let (writer, store) = (&writer, &store);
            scope.spawn(move || {
                for byte in 0..200 {
                    let digest = writer.put(&vec![byte; 50_000]).unwrap();
                    if byte % period == 0 {
                        writer.flush().unwrap();
                        assert_eq!(store.read(&digest).unwrap().len(), 50_000);
                    }
                }
            });
        }
    });
    writer.flush().unwrap();
    drop(writer);
    assert_eq!(files(&store), 200);
    assert!((0..200).all(|byte| store.read(&Digest::of(&vec![byte; 50_000])).is_ok()));
}

#[test]
fn a_collection_waits_for_a_writer() {
    let (_dir, store) = new_store();
    let writer = store.writer().unwrap();
    let entry = put_image(&writer, "a");
    writer.flush().unwrap();
    let (waiting, is_waiting) = mpsc::channel();
    thread::scope(|scope| {
        let store = &store;
        let found = scope.spawn(move || {
            let garbage = store.find_garbage(&[], move || waiting.send(()).unwrap());
            garbage.unwrap().blobs().len()
        });
        is_waiting.recv().unwrap();
        writer.tag("a", &entry).unwrap();
        drop(writer);
        assert_eq!(found.join().unwrap(), 0);
    });
}

#[test]
fn a_collection_follows_nested_indexes_and_leaves_other_files() {
    let (_dir, store) = new_store();
    let writer = store.writer().unwrap();
    let left_out = Descriptor::new(media_type::MANIFEST, Digest::of(b"other platform"), 1);
    let index = to_json(&json!({"manifests": [put_image(&writer, "a"), left_out]}));
    writer
        .tag("multi", &writer.put_as(media_type::INDEX, &index).unwrap())
        .unwrap();
    writer
        .tag("artifact", &writer.put_as("text/plain", b"note").unwrap())
        .unwrap();
    drop(writer);
    let gone = add_image(&store, "gone");
    fs::write(store.blob_dir().join("README"), "").unwrap();
    fs::create_dir_all(store.blob_dir().join(".staging-killed/x")).unwrap();

    fs::write(store.blob_path(&gone.digest), "{}").unwrap();
    assert!(
        collect(&store, &[])
            .unwrap_err()
            .to_string()
            .contains("what \"gone\"")
    );
    store.remove_tags(&["gone"]).unwrap();
    assert_eq!((collect(&store, &[]).unwrap(), files(&store)), (3, 6));
}

#[test]
fn a_collection_keeps_what_each_of_upstreams_images_needs() {
    use puzzlefs_host::{DirStore, Reader};
    use puzzlefs_image::{Checks, Selector};

    let mut removed = 0;
    for fixture in puzzlefs_testkit::fixtures() {
        let dir = fixture.unpack();
        let store = Store::open(dir.path()).unwrap();
        let entries = store.entries().unwrap();
        let others = entries
            .iter()
            .filter_map(Descriptor::tag)
            .filter(|it| *it != fixture.tag);
        store.remove_tags(&others.collect::<Vec<_>>()).unwrap();
        removed += collect(&store, &[]).unwrap();

        let (dir, tag) = (DirStore::open(dir.path()).unwrap(), fixture.tag.as_bytes());
        let reader = Reader::open_image(dir, Selector::Tag(tag), Checks::Sha256).unwrap();
        for piece in reader.image().inodes().flat_map(|inode| inode.pieces()) {
            reader.chunk(&piece.chunk).unwrap();
        }
    }
    assert!(removed > 0);
}

#[test]
fn shared_blobs_are_collected_only_with_all_who_share_them() {
    let (dir, owner) = new_store();
    fs::create_dir_all(dir.path().join("linked/blobs")).unwrap();
    symlink(owner.blob_dir(), dir.path().join("linked/blobs/sha256")).unwrap();
    let linked = Store::create(dir.path().join("linked")).unwrap();
    add_image(&owner, "a");
    add_image(&linked, "b");
    add_image(&linked, "c");
    linked.remove_tags(&["c"]).unwrap();
    for store in [&owner, &linked] {
        assert!(matches!(collect(store, &[]), Err(Error::SharedBlobs(_))));
    }
    let (_other_dir, stranger) = new_store();
    assert!(matches!(
        collect(&linked, &[stranger]),
        Err(Error::NotShared(..))
    ));
    assert_eq!(
        (collect(&linked, &[owner]).unwrap(), files(&linked)),
        (3, 6)
    );
}

#[test]
fn names_are_parsed_as_users_write_them() {
    let image: ImageRef = "./images:debian:12".parse().unwrap();
    assert_eq!(
        (image.dir.to_str().unwrap(), &*image.tag),
        ("./images", "debian:12")
    );
    assert!(
        ["dir", "dir:", ":tag"]
            .iter()
            .all(|it| it.parse::<ImageRef>().is_err())
    );
    assert!(
        "dir:a,b"
            .parse::<ImageRef>()
            .unwrap()
            .check_new_tag()
            .is_err()
    );
    let digest = Digest::of(b"");
    assert_eq!(
        digest.hex().to_uppercase().parse::<Digest>().unwrap(),
        digest
    );
    let platform = |text: &str| text.parse::<Platform>().unwrap();
    assert!(platform("Linux/aarch64/v8").accepts(&platform("linux/arm64")));
    assert!(!platform("linux/arm/v6").accepts(&platform("linux/arm")));
}
