//! Xattrs and ACLs in archives, and the limits of Linux.

use puzzlefs_builder::{Options, OverlayNamespace};
use tempfile::tempdir;

use crate::{archive::tar, support::*};

#[test]
fn xattrs_may_hold_any_byte() {
    let output = from_tar(
        (tar().pax(&[
            ("SCHILY.xattr.user.a%3Db%20", b"1\n9 uid=5\n\0"),
            ("SCHILY.xattr.user.e", b""),
        ]))
        .file("gnu", "")
        .pax(&[
            ("LIBARCHIVE.xattr.user.a%20b", b"CgA"),
            ("SCHILY.xattr.user.a%20b", b"\n\0"),
        ])
        .file("bsd", ""),
    );
    assert_eq!(
        output.xattrs("gnu"),
        [r"user.a=b%20=1\x0a9 uid=5\x0a\x00", "user.e="]
    );
    assert_eq!(output.xattrs("bsd"), [r"user.a b=\x0a\x00"]);
    assert_eq!(output.stat("gnu").uid, 0);
}

#[test]
fn text_acls_equal_what_linux_stores() {
    let dir = tempdir().unwrap();
    shell(
        &dir,
        "mkdir d; chmod 700 d; setfacl -m u:1234:r-x,g:44:rw-,d:g:44:r-- d",
    );
    let expected = from_path(&dir);
    let access = b"user::rwx\ngroup:journal:rw-\t#effective:rw-\nuser:web:r-x:1234\ngroup::---\nmask::rwx\nother::---\n";
    let default = b"u::rwx,g::---,g:44:r--,m::r--,o::---";
    let archive = (tar().pax(&[
        ("SCHILY.acl.access", access),
        ("SCHILY.acl.default", default),
    ]))
    .dir("d")
    .pax(&[("SCHILY.acl.access", b"user::rw-,group::r--,other::---")])
    .file("plain", "");
    let unknown = from_tar(archive.clone());
    assert!(unknown.warnings[0].starts_with("/d: its ACL names \"journal\""));
    shell(&dir, "setfacl -n -x g:44 d");
    assert_eq!(unknown.xattrs("d"), from_path(&dir).xattrs("d"));
    let output = from_tar(archive.file("etc/group", "root:x:0:\njournal:x:44:\n"));
    assert_eq!(output.xattrs("d").len(), 2);
    assert_eq!(output.xattrs("d"), expected.xattrs("d"));
    assert_eq!(output.stat("d").permissions, expected.stat("d").permissions);
    assert_eq!(
        (
            output.xattrs("plain").len(),
            output.stat("plain").permissions
        ),
        (0, 0o640)
    );
}

#[test]
fn the_limits_of_linux_hold() {
    let with = |records: &[(&str, &[u8])]| from_bytes(&tar().pax(records).file("f", "").end());
    let key = |len: usize, n: usize| format!("SCHILY.xattr.user.{n:0len$}", len = len - 5);
    assert!(with(&[(&key(255, 0), &[1; 65536])]).is_ok());
    assert_fails(
        with(&[(&key(256, 0), b"")]),
        "f: the name of an xattr has 256 bytes",
    );
    assert_fails(
        with(&[(&key(9, 0), &[1; 65537])]),
        "user.0000 has 65537 bytes",
    );
    let keys: Vec<_> = (0..257).map(|n| key(255, n)).collect();
    let records: Vec<_> = keys.iter().map(|key| (&**key, &b""[..])).collect();
    assert!(with(&records[1..]).is_ok());
    assert_fails(with(&records), "the list of its xattrs");
    assert_fails(
        with(&[("SCHILY.xattr.system.posix_acl_access", b"x")]),
        "not a valid ACL",
    );
    assert_fails(with(&[("path", &[b'n'; 256])]), "name");
    assert_fails(with(&[("path", b"a\0b")]), "NUL");
    assert_fails(with(&[("uid", b"4294967296")]), "uid");
    assert_fails(
        from_bytes(&tar().device("d", 4096, 0).end()),
        "no device number 4096:0",
    );
    assert_fails(
        from_bytes(&tar().symlink("s", "").end()),
        "s: its target is empty",
    );
}

#[test]
fn whiteouts_are_data_and_can_be_escaped_in_one_namespace() {
    let opaque = [("SCHILY.xattr.trusted.overlay.opaque", &b"y"[..])];
    let bytes = tar()
        .pax(&opaque)
        .dir("o")
        .device("l/gone", 0, 0)
        .file(".wh.x", "")
        .end();
    let escaped = |escape_overlay| {
        try_build(
            stream(&bytes),
            &Options {
                escape_overlay,
                ..Options::default()
            },
        )
        .unwrap()
    };
    let kept = escaped(None);
    assert_eq!(kept.summary(), ".wh.x= l/ l/gone:CharDevice o/");
    assert_eq!(kept.xattrs("o"), ["trusted.overlay.opaque=y"]);

    let trusted = escaped(Some(OverlayNamespace::Trusted));
    assert_eq!(trusted.summary(), ".wh.x= l/ l/gone= o/");
    assert_eq!(trusted.xattrs("o"), ["trusted.overlay.overlay.opaque=y"]);
    assert_eq!(trusted.xattrs("l"), ["trusted.overlay.overlay.opaque=x"]);
    assert_eq!(
        trusted.xattrs("l/gone"),
        ["trusted.overlay.overlay.whiteout="]
    );
    let user = escaped(Some(OverlayNamespace::User));
    assert_eq!(user.xattrs("l/gone"), ["user.overlay.overlay.whiteout="]);
}

#[test]
fn forbidden_xattrs_and_labels_are_left_out() {
    let bytes = (tar().global(&[
        ("SCHILY.xattr.com.apple.provenance", b"1"),
        ("SCHILY.xattr.security.selinux", b"2"),
        ("SCHILY.xattr.user.a", b"3"),
    ]))
    .file("f", "")
    .symlink("s", "f")
    .end();
    let output = from_bytes(&bytes).unwrap();
    assert_eq!(output.xattrs("f"), ["user.a=3"]);
    assert!(output.xattrs("s").is_empty());
    assert_eq!(output.warnings.len(), 2, "{:?}", output.warnings);
    assert!(output.warnings[1].starts_with("s: the xattr user.a is left out"));
    let options = Options {
        keep_selinux_labels: true,
        ..Options::default()
    };
    assert_eq!(
        try_build(stream(&bytes), &options).unwrap().xattrs("s"),
        ["security.selinux=2"]
    );
}
