//! Directories of this machine.

use std::{fs, path::PathBuf};

use puzzlefs_builder::{Observer, Options, Source, Stage, build};
use puzzlefs_store::ImageRef;
use rustix::fs::{CWD, Mode, OFlags, mkdirat, openat, symlinkat};
use tempfile::tempdir;

use crate::support::*;

#[test]
fn inodes_are_numbered_as_upstream_does_and_links_stay_one() {
    let dir = tempdir().unwrap();
    shell(
        &dir,
        "mkdir -p a/d c; echo 1 >b; ln b a/l; echo 2 >a/d/f; ln -s b c/s; ln -P c/s c/t; :>c/z",
    );
    let output = from_path(&dir);
    let paths = [
        "/", "a", "b", "c", "a/d", "a/l", "a/d/f", "c/s", "c/t", "c/z",
    ];
    assert_eq!(
        paths.map(|path| output.stat(path).ino),
        [1, 2, 3, 4, 5, 3, 7, 8, 8, 10]
    );
    assert_eq!(["b", "c/s"].map(|path| output.stat(path).nlink), [2, 2]);
    assert_eq!(output.stat("c/s").size, 1);
}

#[test]
fn the_order_of_creation_and_of_xattrs_does_not_matter() {
    let made_in = |order: &str| {
        let dir = tempdir().unwrap();
        let script = format!("for n in {order}; do echo $n >$n; setfattr -n user.$n -v $n .; done");
        shell(&dir, &format!("{script}; touch -d @5 . *"));
        from_path(&dir).built
    };
    assert_eq!(made_in("a b c d"), made_in("d b a c"));
}

#[test]
fn a_tree_may_be_deeper_than_a_path_can_say() {
    let (dir, name) = (tempdir().unwrap(), "d".repeat(200));
    let open_dir = OFlags::RDONLY | OFlags::DIRECTORY;
    let mut fd = openat(CWD, dir.path(), open_dir, Mode::empty()).unwrap();
    for _ in 0..50 {
        mkdirat(&fd, &name, Mode::RWXU).unwrap();
        fd = openat(&fd, &name, open_dir, Mode::empty()).unwrap();
    }
    let file = openat(&fd, "f", OFlags::WRONLY | OFlags::CREATE, Mode::RWXU).unwrap();
    rustix::io::write(&file, b"deep").unwrap();
    rustix::fs::fsetxattr(&file, "user.a", b"1", rustix::fs::XattrFlags::CREATE).unwrap();
    symlinkat("f", &fd, "s").unwrap();
    let output = from_path(&dir);
    let last = output.reader.image().inodes().nth(51).unwrap();
    assert_eq!(
        (&output.content(last)[..], last.xattr(b"user.a")),
        (&b"deep"[..], Some(&b"1"[..]))
    );
}

#[test]
fn the_image_directory_is_never_its_own_source() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("f"), "1").unwrap();
    let into = |out: PathBuf| {
        let name = ImageRef {
            dir: out,
            tag: "t".into(),
        };
        build(Source::Path(dir.path().into()), &name, &Options::default()).map(|_| open(&name))
    };
    assert!(
        into(dir.path().into())
            .err()
            .unwrap()
            .to_string()
            .contains("both the source")
    );
    assert_eq!(
        into(dir.path().join("out"))
            .unwrap()
            .image()
            .totals()
            .inodes,
        2
    );
}

#[test]
fn a_file_that_changes_during_the_build_is_named() {
    struct Meddler(PathBuf, &'static str);
    impl Observer for Meddler {
        fn start(&self, stage: Stage, _: Option<u64>) {
            if stage == Stage::Storing {
                shell(&self.0, self.1);
            }
        }
    }
    for change in ["echo more >>f", ": >f", "echo DATA >f", "mv f g; mkfifo f"] {
        let (dir, out) = (tempdir().unwrap(), tempdir().unwrap());
        shell(&dir, "echo data >f; touch -d @1 f");
        let options = Options {
            observer: &Meddler(dir.path().into(), change),
            ..Options::default()
        };
        let name = ImageRef {
            dir: out.path().into(),
            tag: "t".into(),
        };
        let error = build(Source::Path(dir.path().into()), &name, &options).unwrap_err();
        assert!(
            error
                .to_string()
                .contains("/f: it changed during the build"),
            "{error}"
        );
    }
}
