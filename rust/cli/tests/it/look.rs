//! The commands that report on an image.

use std::fs;
use std::os::unix::fs::symlink;

use puzzlefs_testkit::{fixture, fixtures};
use serde_json::{Value, json};

use crate::common::Run;
use crate::sandbox::{Sandbox, blob_with, noise};

fn report(sandbox: &Sandbox, args: &str) -> Value {
    let output = sandbox.run(args).arg("--json").output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|error| panic!("{error}: {output:?}"))
}

#[test]
fn tags_and_inspect_give_the_digests_that_upstream_printed() {
    let sandbox = Sandbox::new();
    for fixtures in fixtures().chunk_by(|a, b| a.image == b.image) {
        let store = fixtures[0].unpack();
        let tags = report(&sandbox, &format!("tags {}", store.path().display()));
        for fixture in fixtures {
            let manifest = format!("sha256:{}", fixture.manifest_digest);
            let same = |it: &Value| it["tag"] == fixture.tag && it["manifest"] == manifest;
            assert!(tags.as_array().unwrap().iter().any(same), "{tags}");
            let inspected = report(&sandbox, &format!("inspect {}", store.image(&fixture.tag)));
            assert_eq!(inspected["verity_digest"], fixture.verity_digest);
            assert_eq!(inspected["missing_blobs"], 0);
        }
    }
}

#[test]
fn ls_shows_attributes_and_keeps_names_harmless() {
    let sandbox = Sandbox::new();
    let script = r"mkdir -p source/d; cd source; echo hi > d/f; chmod 4750 d/f; ln -s d link
        touch -d '2024-02-29 23:59 UTC' d/f; touch $(printf 'e\033[2J\377\302\233')";
    sandbox.shell(script).succeeds();
    sandbox.run("build source images:v1").succeeds();
    let odd = r"e\x1b[2J\xff\xc2\x9b";
    assert_eq!(
        sandbox.run("ls images:v1").succeeds(),
        format!("d\n{odd}\nlink\n")
    );
    assert_eq!(
        sandbox.run("ls -R images:v1").succeeds(),
        format!("/d\n/d/f\n/{odd}\n/link\n")
    );
    assert_eq!(sandbox.run("ls images:v1 link").succeeds(), "f\n");
    let long = sandbox.run("ls -l images:v1 /d/").succeeds();
    assert!(
        long.starts_with("-rwsr-x---   1 ") && long.ends_with(" 3 2024-02-29 23:59 f\n"),
        "{long}"
    );
    assert!(
        sandbox
            .run("ls -l images:v1 link")
            .succeeds()
            .ends_with("link -> d\n")
    );
    assert!(
        sandbox
            .run("ls images:v1 /x")
            .fails()
            .contains("/x in images:v1: no such file")
    );

    assert!(
        !sandbox
            .run("ls --json images:v1")
            .succeeds()
            .contains(['\x1b', '\u{9b}'])
    );
    let list = report(&sandbox, "ls images:v1");
    assert_eq!(list[1]["path_hex"], "2f651b5b324affc29b");
    assert_eq!(
        (&list[2]["path"], &list[2]["target"]),
        (&json!("/link"), &json!("d"))
    );
}

#[test]
fn cat_follows_links_only_inside_the_image() {
    let sandbox = Sandbox::new();
    sandbox.write("source/etc/passwd", "inside\n");
    symlink("/etc/passwd", sandbox.path("source/absolute")).unwrap();
    symlink("../../../etc/passwd", sandbox.path("source/relative")).unwrap();
    sandbox.run("build -c source images:v1").succeeds();
    assert_eq!(
        sandbox.run("cat images:v1 absolute /relative").succeeds(),
        "inside\ninside\n"
    );
    assert!(
        sandbox
            .run("cat images:v1 /etc")
            .fails()
            .contains("not a regular file")
    );
}

#[test]
fn diff_names_each_change_and_sees_through_chunking() {
    let sandbox = Sandbox::new();
    sandbox.write("source/same", noise(1, 900_000));
    let old =
        "cd source; mkdir a gone; for f in a/x a.b content gone/x mode type; do echo 1 >$f; done
        ln -s 1 target";
    sandbox.shell(old).succeeds();
    sandbox.run("build source images:old").succeeds();
    let new = "cd source; rm -r a/x gone type; mkdir type; echo 2 >content; echo 333 >a/y; ln a.b b
        chmod 700 mode; ln -sf 2 target; touch -d 2001-01-01 same";
    sandbox.shell(new).succeeds();
    sandbox.run("build -c source images:new").succeeds();

    let expected = "D /a/x\nA /a/y\nM /a.b (links)\nA /b\nM /content (content)\nD /gone\nD /gone/x\n\
        M /mode (mode)\nM /target (target)\nM /type (type)\n";
    assert_eq!(sandbox.run("diff images:old new").succeeds(), expected);
    assert!(
        sandbox
            .run("diff --times images:old images:new")
            .succeeds()
            .contains("M /same (mtime)")
    );
    let change = json!({ "change": "modified", "differs": ["content"], "path": "/content" });
    assert_eq!(report(&sandbox, "diff images:old new")[4], change);
    assert_eq!(report(&sandbox, "diff images:new new"), json!([]));

    let (v1, v3) = (
        fixture("golden-cbor", "zstd").unpack(),
        fixture("golden-v020", "plain").unpack(),
    );
    assert_eq!(
        sandbox
            .run(&format!("diff {} {}", v1.image("zstd"), v3.image("plain")))
            .succeeds(),
        ""
    );
}

#[test]
fn du_tells_what_removing_a_tag_would_free() {
    let sandbox = Sandbox::new();
    sandbox.write("source/common", noise(1, 1 << 20));
    sandbox.run("build source images:old").succeeds();
    sandbox.write("source/more", noise(2, 1 << 20));
    sandbox.run("build source images:new").succeeds();
    let on_disk = || -> u64 {
        let blobs = fs::read_dir(sandbox.path("images/blobs/sha256")).unwrap();
        blobs
            .map(|blob| blob.unwrap().metadata().unwrap().len())
            .sum()
    };
    let (before, total) = (report(&sandbox, "du images"), on_disk());
    let new = &before["tags"][0];
    assert_eq!(
        (&new["tag"], &before["total_bytes"]),
        (&json!("new"), &json!(total))
    );
    assert!(new["shared_bytes"].as_u64() > Some(700_000), "{before}");

    sandbox.run("rm images:new").succeeds();
    assert_eq!(
        report(&sandbox, "du images")["unused_bytes"],
        new["own_bytes"]
    );
    sandbox.run("gc images").succeeds();
    assert_eq!(new["own_bytes"], total - on_disk());
    assert!(sandbox.run("du images").succeeds().contains("\nold "));
}

#[test]
fn verify_names_each_bad_blob_and_the_files_that_it_hurts() {
    let sandbox = Sandbox::new();
    let contents = [1, 2, 3].map(|seed| noise(seed, 600_000));
    for (name, content) in ["altered", "intact", "missing"].iter().zip(&contents) {
        sandbox.write(&format!("source/{name}"), content);
    }
    sandbox.shell("ln source/altered source/link").succeeds();
    sandbox.run("build source images:v1").succeeds();
    assert!(
        sandbox
            .run("verify images:v1")
            .succeeds()
            .contains("blobs are intact")
    );

    let store = sandbox.path("images");
    let [altered, _, missing] =
        contents.map(|content| blob_with(&store, &content[300_000..][..16]));
    fs::write(&altered, "junk").unwrap();
    fs::remove_file(&missing).unwrap();
    let output = sandbox.run("verify images:v1").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(
        (output.status.code(), text.lines().count()),
        (Some(1), 5),
        "{text}"
    );
    for (blob, rest) in [
        (altered, "is not its name\n  /altered\n  /link\n"),
        (missing, "is missing\n  /missing\n"),
    ] {
        assert!(
            text.contains(blob.file_name().unwrap().to_str().unwrap()) && text.contains(rest),
            "{text}"
        );
    }

    // The cure that the message names.
    sandbox.run("build source images:v1").succeeds();
    assert_eq!(report(&sandbox, "verify images:v1")["ok"], true);

    fs::write(blob_with(&store, b"intact"), "junk").unwrap();
    let problem = &report(&sandbox, "verify images:v1")["problems"][0];
    assert_eq!(
        (&problem["role"], &problem["files"]),
        (&json!("metadata"), &json!([{ "path": "/" }]))
    );
}

#[test]
fn enable_fs_verity_checks_the_digest_and_explains_a_file_system_without_it_as_root() {
    let sandbox = Sandbox::new();
    let image = fixture("faults-v020", "base");
    let store = image.unpack();
    sandbox
        .shell("mount -n -t tmpfs none mnt; cp -r \"$0\" mnt/images")
        .arg(store.path())
        .succeeds();
    for (digest, cause) in [
        (
            &"0".repeat(64),
            &*format!("has the fs-verity digest {}", image.verity_digest),
        ),
        (&image.manifest_digest, "that is the manifest's SHA-256"),
        (&image.verity_digest.to_uppercase(), "tune2fs -O verity"),
    ] {
        let error = sandbox
            .run(&format!("enable-fs-verity mnt/images:base {digest}"))
            .fails();
        assert!(error.contains(cause), "{error}");
    }
}
