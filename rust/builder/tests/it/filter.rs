//! Leaving files and xattrs out, and changing owners.

use std::fs;

use puzzlefs_builder::{Filter, Globs, IdMap, IdRange, Options, Owner, Source};
use tempfile::tempdir;

use crate::{
    archive::{Tar, tar},
    support::*,
};

fn filtered(archive: &Tar, change: impl FnOnce(&mut Filter)) -> Output {
    let mut filter = Filter::default();
    change(&mut filter);
    try_filtered(stream(&archive.clone().end()), &filter, &Options::default()).unwrap()
}

#[test]
fn globs_leave_out_what_git_would_from_a_directory_and_from_an_archive() {
    let dir = tempdir().unwrap();
    let archive = shell(
        &dir,
        "git init -q --bare git; mkdir tree; cd tree; mkdir -p a/b/c var/cache/x src/var/cache
         touch a/x.o a/b/y.o a/b/c/keep.o a/b/c/cache var/cache/x/f src/var/cache/f .o '{a,b}' '!n' 'sp ' b
         tar --format=pax -c .",
    );
    for list in [
        "*.o",
        "*.o\n!keep.o",
        "cache",
        "cache/",
        "var/cache",
        "/b",
        "b",
        "a/*.o",
        "a/**/*.o",
        "**/var/cache",
        "var/**",
        "var/*",
        "a/b\n!a/b/y.o",
        "/*\n!/a",
        "[x-z].?",
        "[!x].o",
        "{a,b}",
        "\\!n",
        "sp\\ ",
        "a**",
        "#b",
    ] {
        fs::write(dir.path().join("list"), list).unwrap();
        let mut filter = Filter::default();
        filter.exclude.add_list(list.as_bytes()).unwrap();
        let build = |source| try_filtered(source, &filter, &Options::default()).unwrap();
        let output = build(Source::Path(dir.path().join("tree")));
        assert_eq!(build(stream(&archive)).built, output.built, "{list}");

        let kept = shell(
            &dir,
            "cd tree; git --git-dir=../git --work-tree=. ls-files -oz -X ../list",
        );
        let kept = String::from_utf8(kept).unwrap().replace(' ', "_");
        let summary = output.summary().replace(" =", "_=");
        let files: Vec<_> = summary
            .split(' ')
            .filter_map(|it| it.strip_suffix('='))
            .collect();
        assert_eq!(
            files,
            kept.split_terminator('\0').collect::<Vec<_>>(),
            "{list}"
        );
    }
}

#[test]
fn a_list_works_however_it_was_saved() {
    let archive = tar()
        .file("a", "")
        .file("d/é", "")
        .file("keep", "")
        .link("link", "a");
    let utf16 = |text: &str| {
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    for list in [
        b"a\n./d/\xc3\xa9\n".to_vec(),
        "\u{feff}a\r\n\r\n  # note\r\n\t/d//é  ".into(),
        "a\rd/é\r".into(),
        utf16("\u{feff}a\r\nd/é\r\n"),
    ] {
        let output = filtered(&archive, |it| it.exclude.add_list(&list).unwrap());
        assert_eq!(
            (&*output.summary(), output.stat("link").nlink),
            ("d/ keep= link=", 1)
        );
    }
    for (list, cause) in [
        (&b"a\n[b"[..], "line 2: the pattern \"[b\" is malformed"),
        (b"/", "names nothing"),
        (b"../a", "names nothing"),
        (b"[[:digit:]]", "as a range"),
        (b"a\0b\0", "not text"),
    ] {
        let error = Globs::default().add_list(list).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn xattrs_are_filtered_by_name() {
    let names = [
        "SCHILY.xattr.user.a/b",
        "SCHILY.xattr.user.c",
        "SCHILY.xattr.trusted.d",
    ];
    let archive = tar().pax(&names.map(|it| (it, &b""[..]))).file("f", "");
    let kept = |include: &[&str], exclude: &[&str]| {
        let parse = |globs: &[&str]| globs.iter().map(|it| it.parse().unwrap()).collect();
        let change = |it: &mut Filter| {
            (it.include_xattrs, it.exclude_xattrs) = (parse(include), parse(exclude))
        };
        filtered(&archive, change).xattrs("f").concat()
    };
    assert_eq!(kept(&[], &["user.*"]), "trusted.d=");
    assert_eq!(kept(&["user.*"], &["*.c"]), "user.a/b=");
    assert_eq!(kept(&[], &["*"]), "");
}

#[test]
fn an_owner_is_given_to_every_file() {
    let output = filtered(&tar().file("d/f", "").owner(5), |it| {
        it.owner = "7:8".parse().ok()
    });
    for path in ["/", "d", "d/f"] {
        assert_eq!((output.stat(path).uid, output.stat(path).gid), (7, 8));
    }
    for text in ["7", "root:root", "1:2:3", "-1:0", "0:4294967295"] {
        assert!(text.parse::<Owner>().is_err(), "{text}");
    }
}

#[test]
fn maps_renumber_owners_acls_and_capabilities() {
    let map = |ranges: &[&str]| {
        IdMap::new(
            &ranges
                .iter()
                .map(|it| it.parse().unwrap())
                .collect::<Vec<_>>(),
        )
    };
    let file = |ids: [u32; 3], capability: &[u8]| {
        let acl = format!(
            "u::rw,u:{}:r,u:{}:w,g::r,g:{}:r,m::rw,o::r",
            ids[0], ids[1], ids[2]
        );
        let records = [
            ("SCHILY.acl.access", acl.as_bytes()),
            ("SCHILY.xattr.security.capability", capability),
        ];
        tar()
            .dir("./")
            .owner(ids[0])
            .pax(&records)
            .file("f", "")
            .owner(ids[0])
    };
    let v3 = [&[1, 0, 0, 3][..], &[9; 16], &1000_u32.to_le_bytes()].concat();
    let v2 = [&[1, 0, 0, 2][..], &[9; 16]].concat();
    let ranges = map(&["0:1000:1", "1:500:100"]).unwrap();
    let apply = |it: &mut Filter| (it.uid_map, it.gid_map) = (ranges.clone(), ranges.clone());
    let output = filtered(&file([1000, 599, 500], &v3), apply);
    assert_eq!(output.built, from_tar(file([0, 100, 1], &v2)).built);
    assert!(output.warnings.is_empty());

    let outside = filtered(&tar().dir("./").owner(600), apply);
    assert_eq!(outside.stat("/").uid, 600);
    assert!(outside.warnings[0].contains("the uid 600"));
    assert!(
        map(&["0:10:5", "20:14:1"])
            .unwrap_err()
            .to_string()
            .contains("id 14")
    );
    for text in ["0:1", "0:1:0", "4294967295:0:1", "0:2:4294967294"] {
        assert!(text.parse::<IdRange>().is_err(), "{text}");
    }
}
