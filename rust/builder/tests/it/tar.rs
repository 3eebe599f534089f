//! Plain archives.

use std::{
    fs,
    io::{self, Read},
};

use puzzlefs_builder::{Options, Source, check_layers};
use puzzlefs_format::Timestamp;
use puzzlefs_testkit::{assert_same, random_tree};
use tempfile::tempdir;

use crate::{
    archive::{Tar, gzip, tar},
    support::*,
};

#[test]
fn an_archive_gives_the_digest_of_its_directory_in_any_order_and_compression() {
    let dir = tempdir().unwrap();
    random_tree(1, dir.path().join("tree")).unwrap();
    shell(
        &dir,
        "find tree -type s -delete
         pack() { tar -C tree --format=pax --xattrs --xattrs-include='*' --acls \"$@\"; }
         pack --sort=name -cf a.tar .
         (cd tree && find . -print0) | sort -rz | pack --no-recursion --null -T - -cf reversed.tar
         gzip -1k a.tar; zstd -q a.tar; xz -0k a.tar; bzip2 -1k a.tar",
    );
    let expected = from_path(dir.path().join("tree"));
    for name in [
        "a.tar",
        "reversed.tar",
        "a.tar.gz",
        "a.tar.zst",
        "a.tar.xz",
        "a.tar.bz2",
    ] {
        let actual = from_path(dir.path().join(name));
        assert_same(&actual.listing(), &expected.listing(), name);
        assert_eq!(actual.built, expected.built, "{name}");
    }
}

#[test]
fn every_format_of_gnu_tar_keeps_long_names_and_links() {
    let dir = tempdir().unwrap();
    shell(
        &dir,
        "mkdir -p tree/d; cd tree; echo a >d/a; ln d/a b; ln -s d/a c",
    );
    let check = |formats: &[&str]| {
        shell(&dir, "find tree -exec touch -hd @1700000000 {} +");
        let expected = from_path(dir.path().join("tree")).built;
        for format in formats {
            let bytes = shell(&dir, &format!("tar -C tree --format={format} -c ."));
            assert_eq!(from_bytes(&bytes).unwrap().built, expected, "{format}");
        }
    };
    check(&[
        "v7",
        "gnu --label=backup",
        "gnu --listed-incremental=snapshot",
    ]);
    let long = "n".repeat(90);
    shell(
        &dir,
        &format!("cd tree; mkdir {long}; echo b >{long}/{long}"),
    );
    check(&["ustar"]);
    shell(
        &dir,
        &format!("cd tree; ln -s {long}/{long} s; ln {long}/{long} {long}{long}"),
    );
    check(&["oldgnu", "gnu", "pax"]);
}

#[test]
fn streams_may_have_several_members_padding_and_skippable_frames() {
    let plain = tar().file("BZh", "1").file("b", "2").end();
    let (head, tail) = plain.split_at(700);
    let zstd = |bytes| zstd::encode_all(bytes, 1).unwrap();
    let skippable = b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec();
    for bytes in [
        plain.clone(),
        [gzip(head), gzip(tail), vec![0; 999]].concat(),
        [skippable.clone(), zstd(head), zstd(tail), skippable].concat(),
    ] {
        let output = from_bytes(&bytes).unwrap();
        assert_eq!(
            (&*output.summary(), output.warnings.len()),
            ("BZh=1 b=2", 0)
        );
    }
    let joined = from_bytes(&plain.repeat(2)).unwrap();
    assert!(joined.warnings[0].contains("after the end"));
}

/// Gives one byte at a time, so that every magic number is split between reads.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(1).read(buffer)
    }
}

#[test]
fn after_any_compression_zeros_are_ignored_and_other_data_is_reported() {
    let dir = tempdir().unwrap();
    let plain = tar().file("a", "1").file("b", "2").end();
    fs::write(dir.path().join("head"), &plain[..700]).unwrap();
    fs::write(dir.path().join("tail"), &plain[700..]).unwrap();
    for tool in ["gzip", "zstd", "xz", "bzip2"] {
        let packed = shell(&dir, &format!("{tool} -1 <head; {tool} -1 <tail"));
        for (tail, warns) in [
            (&b""[..], false),
            (&[0; 9999], false),
            (b"\n", true),
            (b"\0\0sig", true),
        ] {
            let bytes = [&packed, tail].concat();
            let source = Source::Stream(Box::new(Trickle(&bytes)));
            let output = try_build(source, &Options::default()).unwrap();
            let warning = format!("data after the end of the {tool} stream is left out");
            assert_eq!(output.summary(), "a=1 b=2", "{tool}");
            assert_eq!(output.warnings, Vec::from_iter(warns.then_some(warning)));
        }
        assert_fails(from_bytes(&packed[..packed.len() - 2]), tool);
    }
}

#[test]
fn no_data_follows_a_directory_in_the_old_form() {
    for kind in [0, b'0', b'5', b'7'] {
        let directory = tar().entry(kind, "etc/", "", b"").set(124, b"00000002000");
        assert_eq!(
            from_tar(directory.file("etc/a", "1")).summary(),
            "etc/ etc/a=1"
        );
    }
}

#[test]
fn a_time_may_have_an_exponent() {
    let time =
        |text: &str| from_bytes(&tar().pax(&[("mtime", text.as_bytes())]).file("f", "").end());
    for (text, secs, nanos) in [
        ("1e-05", 0, 10_000),
        ("-2.5E-1", -1, 750_000_000),
        ("1.7e+09", 1_700_000_000, 0),
        (".5", 0, 500_000_000),
        ("1e-300", 0, 0),
    ] {
        assert_eq!(
            time(text).unwrap().stat("f").mtime,
            Timestamp { secs, nanos },
            "{text}"
        );
    }
    for text in ["1e", "e1", "1e19", "1e300", "nan", "--1", "."] {
        assert_fails(time(text), "f: its mtime");
    }
}

#[test]
fn the_id_that_linux_reserves_becomes_root_and_the_other_stays() {
    let ids = |uid: &str, gid: &str| {
        tar()
            .pax(&[("uid", uid.as_bytes()), ("gid", gid.as_bytes())])
            .file("f", "")
    };
    let output = from_tar(ids("1234", "4294967295"));
    assert_eq!(output.built, from_tar(ids("1234", "0")).built);
    assert!(output.warnings[0].starts_with("f: the id 4294967295"));
    assert_eq!(
        from_tar(ids("4294967295", "5")).built,
        from_tar(ids("0", "5")).built
    );
}

#[test]
fn a_cut_or_damaged_archive_is_refused() {
    let plain = tar()
        .pax(&[("uid", b"7")])
        .file("a", &"x".repeat(600))
        .end();
    let dir = tempdir().unwrap();
    for len in [0, 600, 1024, 1100, 1536, 2000, 2200, 2560] {
        assert_fails(from_bytes(&plain[..len]), "cut short");
        fs::write(dir.path().join("cut"), &plain[..len]).unwrap();
        match (len, from_name("", dir.path().join("cut"))) {
            (2560, whole_entries) => {
                let output = whole_entries.unwrap();
                assert_eq!(output.read("a").len(), 600);
                assert!(output.warnings[0].contains("no end marker"));
            }
            (_, result) => assert_fails(result, "cut short"),
        }
    }
    let mut packed = gzip(&plain);
    assert_fails(from_bytes(&packed[..packed.len() - 3]), "gzip");
    *packed.iter_mut().nth_back(5).unwrap() ^= 1;
    assert_fails(from_bytes(&packed), "gzip");
    let mut damaged = plain;
    damaged[1030] ^= 1;
    assert_fails(from_bytes(&damaged), "wrong checksum");
    assert_fails(from_bytes(b"hello"), "not a tar archive");
    assert_fails(from_bytes(b"BZh91AY&SY"), "the bzip2 stream is cut short");
}

#[test]
fn times_are_kept_and_clamped_only_on_request() {
    let bytes = (tar()
        .pax(&[("mtime", b"1700000000.1234567891")])
        .file("new", ""))
    .pax(&[("mtime", b"-1.25")])
    .file("old", "")
    .file("binary", "")
    .set(136, &[0xff; 12])
    .end();
    let times = |latest_mtime| {
        let options = Options {
            latest_mtime,
            ..Options::default()
        };
        let output = try_build(stream(&bytes), &options).unwrap();
        let time = |path| output.stat(path).mtime;
        ["new", "old", "binary"]
            .map(time)
            .map(|Timestamp { secs, nanos }| (secs, nanos))
    };
    assert_eq!(
        times(None),
        [(1_700_000_000, 123_456_789), (-2, 750_000_000), (-1, 0)]
    );
    assert_eq!(times(Some(1000)), [(1000, 0), (-2, 750_000_000), (-1, 0)]);
}

#[test]
fn every_entry_gets_its_parents() {
    let entries = tar()
        .file("a/f", "1")
        .link("b/c/l", "a/f")
        .symlink("c/s", "x")
        .device("d/n", 1, 3);
    let output = from_tar(entries.dir("e/f").dir("a").mode(0o700));
    for parent in ["/", "b", "b/c", "c", "d", "e"] {
        assert_eq!(
            (output.stat(parent).mode(), output.stat(parent).uid),
            (0o40755, 0)
        );
    }
    assert_eq!(
        (output.stat("a").permissions, output.stat("a/f").nlink),
        (0o700, 2)
    );
    let root = from_tar(tar().dir("./").mode(0o1711).owner(5)).stat("/");
    assert_eq!((root.permissions, root.uid), (0o1711, 5));
}

#[test]
fn a_local_record_beats_a_global_one_which_beats_the_header() {
    let output = from_tar(
        (tar().file("header", "").owner(1))
            .global(&[("comment", b"abc"), ("uid", b"2")])
            .file("global", "")
            .owner(1)
            .pax(&[("uid", b"4000000000")])
            .file("local", "")
            .pax(&[("uid", b"")])
            .file("reset", "")
            .owner(1),
    );
    let uids = ["header", "global", "local", "reset"].map(|path| output.stat(path).uid);
    assert_eq!(uids, [1, 2, 4_000_000_000, 1]);
    assert_eq!(output.summary(), "global= header= local= reset=");
}

#[test]
fn the_last_entry_wins() {
    let first = tar()
        .file("a", "1")
        .link("b", "a")
        .file("d/x", "")
        .file("f", "");
    let output = from_tar(
        first
            .file("./a", "2")
            .link("a", "a")
            .symlink("d", "f")
            .dir("f"),
    );
    assert_eq!(output.summary(), "a=2 b=1 d->f f/");
}

#[test]
fn every_form_of_sparse_file_is_exact() {
    let dir = tempdir().unwrap();
    shell(
        &dir,
        "mkdir tree; cd tree; truncate -s 1M hole
         for i in $(seq 40); do printf odd$i | dd of=runs bs=1 seek=${i}0001 status=none; done
         cp runs tail; truncate -s 777777 tail; echo z >z; touch -d @1700000000 . *",
    );
    let expected = from_path(dir.path().join("tree")).built;
    for format in [
        "gnu",
        "pax --sparse-version=0.0",
        "pax --sparse-version=0.1",
        "pax",
    ] {
        let script =
            format!("tar -C tree --hole-detection=raw -S --format={format} -c . | tee a.tar");
        let bytes = shell(&dir, &script);
        assert!(bytes.len() < 100_000, "{format} is not sparse");
        assert_eq!(from_bytes(&bytes).unwrap().built, expected, "{format}");
        assert_eq!(
            from_path(dir.path().join("a.tar")).built,
            expected,
            "{format}"
        );
    }
}

fn sparse(archive: Tar, path: &str, size: u64, map: &str, data: &str) -> Tar {
    let size = size.to_string();
    let records = [
        ("GNU.sparse.size", size.as_bytes()),
        ("GNU.sparse.map", map.as_bytes()),
    ];
    archive.pax(&records).file(path, data)
}

#[test]
fn sizes_have_64_bits() {
    let files = [("a", (1 << 32) - 1), ("b", 1 << 32)];
    let add =
        |archive, (path, size)| sparse(archive, path, size, &format!("{},3", size - 3), "end");
    let output = from_tar(files.into_iter().fold(tar(), add));
    for (path, size) in files {
        let (file, mut tail) = (output.reader.open(output.stat(path).ino).unwrap(), [1; 9]);
        let len = output.reader.read_at(&file, &mut tail, size - 5).unwrap();
        assert_eq!(
            (output.stat(path).size, &tail[..len]),
            (size, &b"\0\0end"[..])
        );
    }
    assert!(output.manifest().layers.len() < 6);
}

#[test]
fn a_wrong_map_of_holes_is_refused() {
    for map in [
        "0,2",
        "8,3",
        "4,2,5,1",
        "0",
        "x,3",
        "18446744073709551615,3",
    ] {
        assert_fails(
            from_bytes(&sparse(tar(), "f", 10, map, "abc").end()),
            "f: its map of holes",
        );
    }
    assert_fails(
        from_bytes(&sparse(tar(), "f", 1 << 60, "0,1", "a").end()),
        "16 TiB",
    );
}

#[test]
fn paths_stay_inside_the_image() {
    let links = tar()
        .symlink("up", "../../x")
        .symlink("d/abs", "/y")
        .symlink("loop", "loop");
    let files = links
        .clone()
        .file("../../a", "1")
        .file("/up/b", "2")
        .file("d/abs/c", "3");
    assert_eq!(
        from_tar(files).summary(),
        "a=1 d/ d/abs->/y loop->loop up->../../x x/ x/b=2 y/ y/c=3"
    );
    assert_fails(
        from_bytes(&links.file("loop/f", "").end()),
        "/loop/f: its path has too many",
    );
    assert_fails(
        from_bytes(&tar().file("f", "").file("f/g", "").end()),
        "f is not a directory",
    );
    assert_fails(
        from_bytes(&tar().symlink(".", "x").end()),
        "root is not a directory",
    );
}

#[test]
fn changed_headers_and_records_never_panic() {
    let mut rng = fastrand::Rng::with_seed(3);
    let steps: [fn(Tar) -> Tar; 6] = [
        |tar| tar.pax(&[("mtime", b"1.5"), ("SCHILY.acl.access", b"u::r,g::r,o::r")]),
        |tar| sparse(tar, "a/s", 10, "2,3", "abc"),
        |tar| tar.symlink("a", "../b"),
        |tar| tar.link("c", "a/s"),
        |tar| tar.file("a/.wh.s", ""),
        |tar| tar.dir("b"),
    ];
    let mut accepted = 0;
    for _ in 0..1000 {
        let mut archive = tar();
        for _ in 0..4 {
            archive = rng.choice(steps).unwrap()(archive);
            let offset = rng
                .choice([0, 100, 124, 134, 136, 156, 157, 386, 482])
                .unwrap();
            if rng.u8(..4) == 0 {
                archive = archive.set(offset, &[*rng.choice(b"\0\x80\xff/.1257SLKxg").unwrap()]);
            }
        }
        let bytes = archive.end();
        accepted += usize::from(check_layers(&[&bytes, &bytes]).is_ok());
    }
    assert!((50..950).contains(&accepted), "{accepted}");
}
