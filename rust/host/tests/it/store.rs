use puzzlefs_host::{DirStore, Reader, sha256};
use puzzlefs_image::{Checks, Errno, Error, OpenError, Selector, Store};
use puzzlefs_specimens::{MemStore, encoded};
use rustix::fs::{CWD, FileType, Mode, mknodat};
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// A store with the tag `t`, and the path of the first chunk of its `/hello`.
fn saved() -> (TempDir, PathBuf) {
    let (directory, mut store) = (TempDir::new().unwrap(), MemStore::default());
    let rootfs = encoded::plain(&mut store);
    let manifest = store.put_rootfs(&rootfs);
    store.tags.push(("t".into(), manifest));
    store.save(directory.path()).unwrap();
    let chunk = directory
        .path()
        .join(format!("blobs/sha256/{}", sha256(b"say hello")));
    (directory, chunk)
}

fn open(directory: &Path) -> Result<Reader, Error> {
    Reader::open_image(
        DirStore::open(directory).unwrap(),
        Selector::Tag(b"t"),
        Checks::Sha256,
    )
}

fn hello(reader: &Reader) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let copied = reader.copy_to(reader.image().resolve(b"hello")?, &mut bytes);
    copied
        .map(|_| bytes)
        .map_err(|error| error.downcast().unwrap())
}

fn make_fifo(path: &Path) {
    mknodat(CWD, path, FileType::Fifo, Mode::RUSR, 0).unwrap();
}

#[test]
fn the_blob_directory_may_be_a_symlink_which_is_followed_once() {
    let ((directory, _), elsewhere) = (saved(), TempDir::new().unwrap());
    let (link, moved) = (
        directory.path().join("blobs/sha256"),
        elsewhere.path().join("moved"),
    );
    fs::rename(&link, &moved).unwrap();
    symlink(&moved, &link).unwrap();
    let reader = open(directory.path()).unwrap();
    fs::remove_file(&link).unwrap();
    assert_eq!(hello(&reader).unwrap(), b"hellozzz");
}

#[test]
fn a_blob_must_be_a_regular_file() {
    let to_copy = |path: &Path| symlink(path.with_extension("copy"), path).unwrap();
    let to_directory = |path: &Path| fs::create_dir(path).unwrap();
    for replace in [make_fifo, to_copy, to_directory] {
        let (directory, chunk) = saved();
        fs::rename(&chunk, chunk.with_extension("copy")).unwrap();
        replace(&chunk);
        let error = hello(&open(directory.path()).unwrap()).unwrap_err();
        assert!(
            error.to_string().ends_with("is not a regular file"),
            "{error}"
        );
    }
}

#[test]
fn a_directory_that_is_no_store_says_so() {
    let directory = TempDir::new().unwrap();
    let error = open(directory.path()).err().unwrap();
    assert!(error.to_string().starts_with("no index.json"), "{error}");
    make_fifo(&directory.path().join("index.json"));
    let store = DirStore::open(directory.path()).unwrap();
    assert_eq!(store.open_index().err(), Some(OpenError::NotRegular));
    assert_eq!(
        store.open_blob(&sha256(b"")).err(),
        Some(Errno::ENOENT.into())
    );
}

#[test]
fn a_repaired_blob_reads_without_opening_the_image_again() {
    let (directory, chunk) = saved();
    let reader = open(directory.path()).unwrap();
    for damaged in ["say jello", "say", "say hello!"] {
        fs::write(&chunk, damaged).unwrap();
        assert_eq!(hello(&reader).unwrap_err().errno(), Errno::EIO.0);
    }
    fs::write(&chunk, "say hello").unwrap();
    assert_eq!(hello(&reader).unwrap(), b"hellozzz");
}
