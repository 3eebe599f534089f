//! One listing is equal for a source, its extracted copy and its mount.

use std::path::Path;

use puzzlefs_testkit::{Detail, assert_same, fixtures, listing, random_tree};

use crate::common::Run;
use crate::sandbox::Sandbox;

fn check(sandbox: &Sandbox, image: &str, detail: Detail, expected: &str) {
    let list = |dir: &Path| listing(dir, detail).unwrap();
    sandbox.run(&format!("mount --fuse {image} mnt")).succeeds();
    assert_same(
        &list(&sandbox.path("mnt")),
        expected,
        &format!("{image} under FUSE"),
    );
    // Another test's fork may still hold a file that the listing opened.
    sandbox.run("umount --lazy mnt").succeeds();

    let out = tempfile::tempdir_in(sandbox.path("")).unwrap();
    sandbox
        .run(&format!("extract {image}"))
        .arg(out.path())
        .succeeds();
    assert_same(&list(out.path()), expected, &format!("{image} extracted"));
    sandbox.run(&format!("verify {image}")).succeeds();
}

#[test]
fn every_fixture_of_upstream_reads_right_as_root() {
    let sandbox = Sandbox::new();
    for tags in fixtures().chunk_by(|a, b| a.image == b.image) {
        let store = tags[0].unpack();
        for fixture in tags {
            println!("{}:{}", fixture.image, fixture.tag);
            check(
                &sandbox,
                &store.image(&fixture.tag),
                Detail::Basic,
                &fixture.listing(),
            );
        }
    }
}

#[test]
fn random_trees_survive_with_their_times_and_links() {
    let sandbox = Sandbox::new();
    for seed in 0..6 {
        let source = sandbox.path(format!("source{seed}"));
        random_tree(seed, &source).unwrap();
        let flag = if seed % 2 == 0 { " -c" } else { "" };
        sandbox
            .run(&format!("build{flag} source{seed} images:{seed}"))
            .succeeds();
        let expected = listing(source, Detail::Times).unwrap();
        check(
            &sandbox,
            &format!("images:{seed}"),
            Detail::Times,
            &expected,
        );
    }
}
