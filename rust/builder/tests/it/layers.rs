//! Merging the layers of a container image.

use puzzlefs_testkit::{assert_same, random_tree};
use tempfile::tempdir;

use crate::{
    archive::{Tar, tar, write_oci},
    support::*,
};

#[track_caller]
fn merged<const N: usize>(layers: [Tar; N]) -> String {
    from_layers(layers).unwrap().summary()
}

#[test]
fn other_names_keep_the_data_of_a_removed_or_replaced_file() {
    let lower = tar()
        .file("a", "1")
        .link("b", "a")
        .link("c", "a")
        .link("d", "a");
    let upper = tar()
        .file(".wh.a", "")
        .file("b", "2")
        .symlink("s", "c")
        .link("t", "s");
    let output = from_layers([lower, upper]).unwrap();
    assert_eq!(output.summary(), "b=2 c=1 d=1 s->c t->c");
    assert_eq!(
        ["b", "c", "s"].map(|path| output.stat(path).nlink),
        [1, 2, 2]
    );
}

#[test]
fn hard_links_resolve_against_the_merged_tree() {
    let lower = || tar().file("usr/a", "1").symlink("bin", "usr");
    let linked = from_layers([lower(), tar().link("b", "bin/a")]).unwrap();
    assert_eq!(linked.stat("b").ino, linked.stat("usr/a").ino);
    let renamed = tar().file("usr/.wh.a", "").link("b", "usr/a");
    assert_eq!(merged([lower(), renamed]), "b=1 bin->usr usr/");
    let dangling = from_layers([lower(), tar().link("b", "gone")]);
    assert_fails(
        dangling,
        "/b: it is a hard link to gone, which does not exist",
    );
    assert_fails(from_layers([lower(), tar().link("b", "usr")]), "layer 2");
}

#[test]
fn an_implied_parent_keeps_the_lower_attributes_and_a_stated_one_does_not() {
    let xattr = [("SCHILY.xattr.user.a", &b"1"[..])];
    let private = |tar: Tar, path| tar.pax(&xattr).dir(path).mode(0o700).owner(7);
    let lower = ["a", "b"]
        .into_iter()
        .fold(tar(), private)
        .file("b/f", "")
        .file("c", "");
    let output = from_layers([lower, tar().file("a/g", "").dir("b").file("c/h", "")]).unwrap();
    assert_eq!(output.summary(), "a/ a/g= b/ b/f= c/ c/h=");
    let state = |path| {
        (
            output.stat(path).permissions,
            output.stat(path).uid,
            output.xattrs(path).len(),
        )
    };
    assert_eq!(
        ["a", "b", "c"].map(state),
        [(0o700, 7, 1), (0o755, 0, 0), (0o755, 0, 0)]
    );
}

#[test]
fn whiteouts_affect_only_lower_layers_in_any_order() {
    let lower = tar()
        .file("d/old", "")
        .file("d/sub/old", "")
        .file("e/old", "")
        .file("f", "1");
    let mut paths = [
        "d/new",
        "d/sub/new",
        "e/new",
        "f",
        "d/.wh..wh..opq",
        ".wh.e",
        ".wh.f",
        "x/.wh.y",
    ];
    let mut rng = fastrand::Rng::with_seed(7);
    for _ in 0..8 {
        rng.shuffle(&mut paths);
        let upper = paths.iter().fold(tar(), |tar, path| tar.file(path, ""));
        assert_eq!(
            merged([lower.clone(), upper]),
            "d/ d/new= d/sub/ d/sub/new= e/ e/new= f="
        );
    }
    assert_eq!(
        merged([lower, tar().file("a", "").file(".wh..wh..opq", "")]),
        "a="
    );
}

#[test]
fn whiteouts_follow_a_symlink_only_if_it_stays() {
    let lower = || {
        tar()
            .file("usr/a", "")
            .file("usr/b", "")
            .symlink("lib", "usr")
    };
    let through = tar().file("lib/.wh.a", "").file("lib/c", "");
    assert_eq!(merged([lower(), through]), "lib->usr usr/ usr/b= usr/c=");
    let replaced = tar().file("lib/.wh..wh..opq", "").dir("lib");
    assert_eq!(merged([lower(), replaced]), "lib/ usr/ usr/a= usr/b=");
    let now_a_link = tar().symlink("d", "usr").file("d/.wh.a", "");
    assert_eq!(
        merged([lower().file("d/a", ""), now_a_link]),
        "d->usr lib->usr usr/ usr/a= usr/b="
    );
}

#[test]
fn odd_whiteouts_and_aufs_leftovers_do_no_harm() {
    let upper = tar()
        .file("d/.wh.", "")
        .file("d/.wh..", "")
        .file("d/.wh...", "");
    let upper = upper
        .dir(".wh..wh.plnk")
        .file(".wh..wh.plnk/1.2", "1")
        .link("a", ".wh..wh.plnk/1.2");
    assert_eq!(merged([tar().file("d/f", ""), upper]), "a=1 d/ d/f=");
}

#[test]
fn a_layer_may_be_empty_or_lack_its_padding_and_end_marker() {
    let dir = tempdir().unwrap();
    let unfinished = tar().file("a", "123").bytes[..515].to_vec();
    write_oci(dir.path(), "amd64", &[unfinished, Vec::new(), tar().end()]);
    assert_eq!(from_name("oci:", &dir).unwrap().summary(), "a=123");
}

#[track_caller]
fn assert_equals_umoci(dir: &std::path::Path, tag: &str) {
    assert!(
        rustix::process::geteuid().is_root(),
        "umoci needs root to keep owners"
    );
    shell(
        dir,
        &format!("rm -rf unpacked; umoci unpack --image oci:{tag} unpacked"),
    );
    let ours = from_name("oci:", dir.join(format!("oci:{tag}"))).unwrap();
    assert_same(
        &ours.listing(),
        &from_path(dir.join("unpacked/rootfs")).listing(),
        tag,
    );
}

#[test]
fn made_up_layers_merge_as_in_umoci_as_root() {
    let capability = b"\x01\0\0\x02\0\x20\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
    let layers = [
        (tar()
            .dir("./")
            .dir("usr")
            .dir("usr/bin")
            .symlink("bin", "usr/bin"))
        .pax(&[("SCHILY.xattr.security.capability", capability)])
        .file("usr/bin/ping", "1")
        .mode(0o4755)
        .owner(3)
        .link("usr/bin/ping6", "usr/bin/ping")
        .device("null", 1, 3)
        .dir("closed")
        .mode(0o500)
        .file("closed/f", "2")
        .dir("d")
        .file("d/old", "3")
        .file("f", "4"),
        (tar()
            .file("bin/sh", "5")
            .file("usr/bin/.wh.ping", "")
            .link("p", "usr/bin/ping6"))
        .file("d/new", "6")
        .file("d/.wh..wh..opq", "")
        .dir("f")
        .file("f/g", "7")
        .file("f/g", "8"),
        tar()
            .file("closed", "9")
            .symlink("null", "/p")
            .file("../up", "0"),
    ];
    let dir = tempdir().unwrap();
    write_oci(&dir.path().join("oci"), "amd64", &layers.map(Tar::end));
    assert_equals_umoci(dir.path(), "amd64");
}

#[test]
fn random_trees_that_umoci_stacked_merge_as_in_umoci_as_root() {
    let dir = tempdir().unwrap();
    shell(&dir, "umoci init --layout oci; umoci new --image oci:v");
    for seed in 0..3 {
        shell(&dir, "rm -rf bundle; umoci unpack --image oci:v bundle");
        random_tree(seed, dir.path().join(format!("bundle/rootfs/{seed}"))).unwrap();
        shell(
            &dir,
            "find bundle/rootfs -type s -delete
             find bundle/rootfs -mindepth 2 -print0 | sort -z | sed -zn '0~17p' | xargs -0 rm -rf
             umoci repack --image oci:v bundle",
        );
    }
    assert_equals_umoci(dir.path(), "v");
}
