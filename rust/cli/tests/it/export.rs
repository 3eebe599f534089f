//! `export`, and the flags of `build` that filter its source.

use std::fs;

use crate::common::Run;
use crate::sandbox::{Sandbox, blob_with, noise};

#[test]
fn every_target_builds_the_same_image_again() {
    let sandbox = Sandbox::new();
    sandbox.write("source/dir/file", "content");
    let digest = sandbox.run("build -c source images:v1").succeeds();
    for target in [
        "a.tar",
        "a.tgz",
        "a.tar.zst",
        "a.tar.bz2",
        "oci:layout",
        "oci:images:plain",
        "oci-archive:o.tar:v2",
    ] {
        assert_eq!(
            sandbox
                .run(&format!("export images:v1 {target}"))
                .succeeds(),
            ""
        );
        assert_eq!(
            sandbox
                .run(&format!("build -c {target} images:again"))
                .succeeds(),
            digest
        );
    }
    for target in ["-", "oci-archive:-"] {
        let script = format!(
            "$PUZZLEFS export images:v1 {target} | $PUZZLEFS build -c {target} images:again"
        );
        assert_eq!(sandbox.shell(&script).succeeds(), digest);
    }
    let names = sandbox
        .shell("gzip -dc a.tgz | cmp - a.tar; $PUZZLEFS export images:v1 /dev/stdout | tar -t")
        .succeeds();
    assert_eq!(names, "./\ndir/\ndir/file\n");
    for (target, cause) in [
        ("oci:./images", "the image itself"),
        ("docker://a/b", "oci:DIR:TAG"),
        ("a.xz", "no .xz file"),
        ("no/a.tar", "No such file"),
    ] {
        let error = sandbox.run(&format!("export images:v1 {target}")).fails();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_failed_export_names_the_file_and_leaves_the_old_one() {
    let sandbox = Sandbox::new();
    let bytes = noise(1, 600_000);
    sandbox.write("source/file", &bytes);
    sandbox.write("out/a.tar", "old");
    sandbox.run("build source images:v1").succeeds();
    fs::write(
        blob_with(&sandbox.path("images"), &bytes[300_000..][..16]),
        "junk",
    )
    .unwrap();
    let error = sandbox.run("export images:v1 out/a.tar").fails();
    assert!(error.contains("/file: chunk blob"), "{error}");
    assert_eq!(
        sandbox.shell("ls -A out; cat out/a.tar").succeeds(),
        "a.tar\nold"
    );
}

#[test]
fn the_filter_flags_reach_the_build() {
    let sandbox = Sandbox::new();
    for name in ["a.o", "keep.o", "var/cache/x", "src/var/cache"] {
        sandbox.write(&format!("source/{name}"), "");
    }
    sandbox.write("list", "\u{feff}*.o \r\n\r\nvar/cache\r\n");
    sandbox
        .shell("setfattr -n user.a source/keep.o; setfattr -n user.b source/keep.o")
        .succeeds();
    let flags = "--exclude !keep.o --exclude-from list --owner 7:8 --xattrs-exclude *.a";
    sandbox
        .run(&format!("build {flags} source images:v1"))
        .succeeds();
    let listed = sandbox.run("ls -R images:v1").succeeds();
    assert_eq!(listed, "/keep.o\n/src\n/src/var\n/src/var/cache\n/var\n");
    let first = |image| {
        let json = sandbox.run(&format!("ls --json {image} keep.o")).succeeds();
        let it = &json.parse::<serde_json::Value>().unwrap()[0];
        format!("{}:{} {}", it["uid"], it["gid"], it["xattrs"][0]["name"])
    };
    assert_eq!(first("images:v1"), "7:8 \"user.b\"");
    let flags = "--uid-map 100:7:1 --gid-map 200:0:10 --xattrs-include none";
    sandbox
        .shell(&format!(
            "$PUZZLEFS export images:v1 - | $PUZZLEFS build {flags} - images:v2"
        ))
        .succeeds();
    assert_eq!(first("images:v2"), "100:208 null");
    assert!(
        sandbox
            .run("build --exclude-from nope source images:v3")
            .fails()
            .contains("cannot read nope")
    );
}
