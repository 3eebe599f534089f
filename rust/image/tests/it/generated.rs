use crate::{assert_fails, names, read, walk_all};
use puzzlefs_base::Vec;
use puzzlefs_image::{Errno, GeneratedFile, Generation, Image, Timestamp};
use puzzlefs_specimens::MemStore;
use puzzlefs_specimens::mutant::ancestor;
use puzzlefs_specimens::raw::{dir, file};

const MTIME: Timestamp = Timestamp { secs: 5, nanos: 6 };

pub fn text(text: &str) -> GeneratedFile {
    GeneratedFile {
        bytes: Vec::from_slice(text.as_bytes()).unwrap(),
        permissions: 0o7640,
        uid: 3,
        gid: 4,
        mtime: MTIME,
    }
}

pub fn sample() -> (Image, MemStore) {
    let mut store = MemStore::default();
    let layers = ancestor(&mut store, &mut |_| {});
    let manifest = store.put_image(Generation::V3, &layers);
    (store.open(manifest).unwrap(), store)
}

#[test]
fn a_generated_file_is_like_any_other_but_never_setuid() {
    let (mut image, store) = sample();
    for path in ["/dir/sub/z", "dir/sub/a", "dir/../dir/sub/t", "top"] {
        let ino = image.insert_file(path.as_bytes(), text(path)).unwrap();
        assert_eq!(read(&image, &store, path).unwrap(), path);
        let stat = image.inode(ino).unwrap().attributes();
        assert_eq!(
            (stat.mode(), stat.uid, stat.gid, stat.mtime),
            (0o100640, 3, 4, MTIME)
        );
    }
    assert_eq!(names(&image, "dir/sub"), ["a", "socket", "t", "z"]);
    assert_eq!(walk_all(&image, &store).names, 15);
}

#[test]
fn replacing_takes_one_name_and_none_of_its_xattrs() {
    let (mut image, store) = sample();
    let original = read(&image, &store, "link").unwrap();
    for (path, content) in [
        ("file", "first"),
        ("file", "second"),
        ("sym", "third"),
        ("new", ""),
    ] {
        image.insert_file(path.as_bytes(), text(content)).unwrap();
        assert_eq!(read(&image, &store, path).unwrap(), content);
        assert_eq!(image.resolve(path.as_bytes()).unwrap().xattrs().count(), 0);
        assert_eq!(walk_all(&image, &store).names, 11);
    }
    assert_eq!(read(&image, &store, "link").unwrap(), original);
    assert!(
        image
            .resolve(b"link")
            .unwrap()
            .xattr(b"security.capability")
            .is_some()
    );
}

#[test]
fn a_bad_place_is_refused() {
    let (mut image, _) = sample();
    for (path, errno, cause) in [
        ("nowhere/a", Errno::ENOENT, "no such"),
        ("file/a", Errno::ENOTDIR, "not a directory"),
        ("dir", Errno::EEXIST, "not a regular file"),
        ("null", Errno::EEXIST, "not a regular file"),
        ("dir/", Errno::EINVAL, "name"),
        ("dir/..", Errno::EINVAL, "name"),
        ("a\0b", Errno::EINVAL, "name"),
        (&"n".repeat(256), Errno::EINVAL, "name"),
    ] {
        assert_fails(image.insert_file(path.as_bytes(), text("")), errno, cause);
    }
}

#[test]
fn sparse_numbers_go_on_until_none_is_left() {
    let mut store = MemStore::default();
    let layer = vec![dir(1, &[("a", u64::MAX - 1)]), file(u64::MAX - 1, &[])];
    let manifest = store.put_image(Generation::V3, &[layer]);
    let mut image = store.open(manifest).unwrap();
    assert_eq!(image.insert_file(b"b", text("b")).unwrap(), u64::MAX);
    assert_fails(
        image.insert_file(b"c", text("c")),
        Errno::EUCLEAN,
        "no inode number",
    );
    assert_eq!(walk_all(&image, &store).names, 3);
}
