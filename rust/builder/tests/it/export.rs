//! Exports, read by other tools and built again.

use std::{fs, path::Path};

use puzzlefs_builder::export::{Export, Holes};
use puzzlefs_store::{ImageRef, Manifest, Platform, Store, from_json, media_type, to_json};
use puzzlefs_testkit::{Detail, assert_same, listing, random_tree};
use serde_json::Value;
use tempfile::tempdir;

use crate::{
    archive::{Tar, tar, write_oci},
    support::*,
};

fn export<T>(output: &Output, act: impl FnOnce(&Export<'_>) -> T) -> (T, Vec<String>) {
    let warnings = Warnings::default();
    let result = act(&Export {
        image: output.reader.image(),
        load: &|chunk| output.reader.chunk(chunk),
        observer: &warnings,
    });
    (result, warnings.0.into_inner().unwrap())
}

fn to_tar(output: &Output, holes: Holes) -> Vec<u8> {
    let mut bytes = Vec::new();
    export(output, |it| it.to_tar(&mut bytes, holes)).0.unwrap();
    bytes
}

fn to_layout(output: &Output, dir: &Path) -> puzzlefs_builder::Result<puzzlefs_store::Digest> {
    let target = ImageRef {
        dir: dir.into(),
        tag: "v1".into(),
    };
    export(output, |it| it.to_layout(&target, &Platform::host())).0
}

/// All that does not fit a ustar header.
fn awkward() -> Tar {
    let long = ["d".repeat(99).as_bytes(), b"/\xff\n", &[b'n'; 200]].concat();
    let mut archive = tar()
        .pax(&[("mtime", b"-1.25"), ("uid", b"4000000000"), ("path", &long)])
        .file("x", "long")
        .pax(&[("linkpath", &long)])
        .link("link", "x")
        .pax(&[("linkpath", &long), ("mtime", b"99999999999")])
        .symlink("symlink", "x")
        .pax(&[
            ("GNU.sparse.size", b"3000001"),
            ("GNU.sparse.map", b"5,1,1500003,2"),
        ])
        .file("sparse", "abc")
        .device("device", 4095, 1_048_575)
        .entry(b'6', "fifo", "", b"");
    // The length of a record gains a digit among these.
    for len in 70..85 {
        let value = vec![b'\n'; len];
        archive = archive
            .pax(&[("SCHILY.xattr.user.%3D%25", &value)])
            .file(&format!("f{len}"), "");
    }
    archive
}

#[test]
fn a_build_from_any_export_gives_the_same_digest() {
    let dir = tempdir().unwrap();
    write_oci(
        &dir.path().join("source"),
        "mips",
        &[awkward().end(), tar().file("top", "").end()],
    );
    for output in [
        from_tar(awkward()),
        from_name("oci:", dir.path().join("source")).unwrap(),
    ] {
        let (sparse, filled) = (
            to_tar(&output, Holes::Sparse),
            to_tar(&output, Holes::Filled),
        );
        assert!(sparse.len() < filled.len() / 2);
        to_layout(&output, &dir.path().join("layout")).unwrap();
        let file = fs::File::create(dir.path().join("a.tar")).unwrap();
        let archive =
            |it: &Export<'_>| it.to_layout_archive(file, "web:v1", &Platform::host(), dir.path());
        export(&output, archive).0.unwrap();
        shell(
            &dir,
            "rm -f b.tar; skopeo --insecure-policy copy oci-archive:a.tar docker-archive:b.tar",
        );
        for again in [
            from_bytes(&sparse),
            from_bytes(&filled),
            from_name("oci:", dir.path().join("layout")),
            from_name("oci-archive:", dir.path().join("a.tar")),
            from_name("docker-archive:", dir.path().join("a.tar:web:v1")),
            from_name("docker-archive:", dir.path().join("b.tar")),
        ] {
            let again = again.unwrap();
            assert_eq!(again.built, output.built);
            assert!(to_tar(&again, Holes::Sparse) == sparse);
        }
    }
}

#[test]
fn gnu_tar_unpacks_the_tree_that_was_built_as_root() {
    let dir = tempdir().unwrap();
    random_tree(2, dir.path().join("tree")).unwrap();
    shell(
        &dir,
        "find tree -type s -delete; echo a >tree/sparse; truncate -s 3000001 tree/sparse
         echo b >>tree/sparse; truncate -s 5M tree/sparse",
    );
    let archive = to_tar(&from_path(dir.path().join("tree")), Holes::Sparse);
    fs::write(dir.path().join("a.tar"), archive).unwrap();
    shell(
        &dir,
        "mkdir out; tar -C out --xattrs --xattrs-include='*' --numeric-owner -xpf a.tar",
    );
    let list = |name| listing(dir.path().join(name), Detail::Times).unwrap();
    assert_same(&list("out"), &list("tree"), "the unpacked tree");
}

#[test]
fn the_ordinary_image_has_the_config_and_a_changed_one_is_believed() {
    let dir = tempdir().unwrap();
    write_oci(
        &dir.path().join("source"),
        "mips",
        &[tar().file("a", "1").end()],
    );
    to_layout(
        &from_name("oci:", dir.path().join("source")).unwrap(),
        &dir.path().join("out"),
    )
    .unwrap();
    let mut config: Value =
        from_json(&shell(&dir, "skopeo inspect --config --raw oci:out:v1")).unwrap();
    assert_eq!(config["architecture"], "mips");
    assert_eq!(config["config"]["Entrypoint"][0], "/bin/app");

    config["config"]["Entrypoint"][0] = "/bin/other".into();
    let store = Store::open(dir.path().join("out")).unwrap();
    let mut manifest: Manifest =
        from_json(&store.read(&store.resolve("v1").unwrap().digest).unwrap()).unwrap();
    let writer = store.writer().unwrap();
    manifest.config = writer
        .put_as(media_type::CONFIG, &to_json(&config))
        .unwrap();
    writer
        .tag(
            "v1",
            &writer
                .put_as(media_type::MANIFEST, &to_json(&manifest))
                .unwrap(),
        )
        .unwrap();
    let changed = from_name("oci:", store.dir()).unwrap();
    assert_eq!(changed.reader.image().config(), Some(&to_json(&config)[..]));
}

#[test]
fn what_the_target_cannot_hold_is_named() {
    let dir = tempdir().unwrap();
    let error = to_layout(&from_tar(tar().file("d/.wh.x", "")), dir.path()).unwrap_err();
    assert!(
        error
            .to_string()
            .starts_with("/d/.wh.x: a layer cannot hold"),
        "{error}"
    );

    let dir = tempdir().unwrap();
    std::os::unix::net::UnixListener::bind(dir.path().join("socket")).unwrap();
    let (result, warnings) = export(&from_path(&dir), |it| it.to_tar(Vec::new(), Holes::Sparse));
    result.unwrap();
    assert_eq!(warnings, ["/socket is left out: tar has no sockets"]);
}
