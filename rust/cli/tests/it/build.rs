//! The commands that change an image directory: `build`, `rm` and `gc`.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use puzzlefs_store::{Digest, Manifest, Store, from_json};
use puzzlefs_testkit::{Detail, assert_same, listing, random_tree};
use serde_json::Value;

use crate::common::Run;
use crate::sandbox::{NOBODY, Sandbox, noise};

/// A sandbox with the tag `images:v1`, built from `tree`.
fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/f", noise(1, 300_000));
    sandbox.run("build tree images:v1").succeeds();
    sandbox
}

fn chunks(sandbox: &Sandbox, dir: &str) -> BTreeSet<Digest> {
    let store = Store::open(sandbox.path(dir)).unwrap();
    let manifest = store.read(&store.resolve("v1").unwrap().digest).unwrap();
    let layers = from_json::<Manifest>(&manifest).unwrap().layers;
    layers[1..].iter().map(|layer| layer.digest).collect()
}

fn blob_count(sandbox: &Sandbox) -> usize {
    fs::read_dir(sandbox.path("images/blobs/sha256"))
        .unwrap()
        .count()
}

/// A shell command in which `$UPSTREAM` is upstream's tool.
pub fn with_upstream(sandbox: &Sandbox, script: &str) -> Command {
    let path = Command::new(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../scripts/upstream"
    ))
    .succeeds();
    let mut command = sandbox.shell(script);
    command.env("UPSTREAM", path.trim());
    command
}

#[test]
fn upstream_mounts_our_images_as_it_mounts_its_own() {
    let sandbox = Sandbox::new();
    random_tree(5, sandbox.path("tree")).unwrap();
    sandbox.write("tree/zeros", vec![0; 1 << 20]);
    with_upstream(&sandbox, "$UPSTREAM build tree theirs:v1").succeeds();
    sandbox.run("build tree ours:v1").succeeds();
    assert_eq!(chunks(&sandbox, "ours"), chunks(&sandbox, "theirs"));

    // Each tool also adds to the other's directory.
    sandbox.run("build -c tree theirs:zstd").succeeds();
    with_upstream(&sandbox, "$UPSTREAM build -b v1 tree ours:delta").succeeds();
    let mounted = |image: &str| {
        // In the background it demands a syslog daemon.
        let script = format!("RUST_LOG=off exec $UPSTREAM mount -f {image} \"$PWD/mnt\"");
        let mut server = with_upstream(&sandbox, &script).spawn().unwrap();
        while sandbox.mounts().is_empty() {
            assert!(server.try_wait().unwrap().is_none(), "{image} is refused");
            thread::sleep(Duration::from_millis(20));
        }
        let listed = listing(sandbox.path("mnt"), Detail::Basic);
        sandbox
            .shell("umount -l mnt || fusermount3 -uz mnt")
            .succeeds();
        server.kill().unwrap();
        server.wait().unwrap();
        listed.unwrap()
    };
    let expected = mounted("theirs:v1");
    assert!(expected.lines().count() > 100);
    for image in ["ours:v1", "theirs:zstd", "ours:delta"] {
        assert_same(&mounted(image), &expected, image);
    }
}

#[test]
fn upstream_reads_an_image_in_parts() {
    let sandbox = Sandbox::new();
    let files =
        "for dir in 1 2 3; do mkdir -p tree/$dir; seq 1500 | split -l 1 -a 3 - tree/$dir/; done
        ln tree/1/aaa tree/2/again";
    sandbox.shell(files).succeeds();
    sandbox.run("build -c tree images:v1").succeeds();
    let store = Store::open(sandbox.path("images")).unwrap();
    let manifest = store.read(&store.resolve("v1").unwrap().digest).unwrap();
    let rootfs = &from_json::<Manifest>(&manifest).unwrap().layers[0];
    assert_eq!(rootfs.annotations["io.puzzlefs.parts.v1.count"], "9");
    let script = "RUST_LOG=off $UPSTREAM extract images:v1 theirs; diff -r tree theirs
        $PUZZLEFS extract images:v1 ours; diff -r tree ours; stat -c %h ours/2/again";
    assert_eq!(with_upstream(&sandbox, script).succeeds(), "2\n");
}

#[test]
fn the_printed_digest_is_the_manifests_fs_verity_digest() {
    let sandbox = with_image();
    let printed = sandbox
        .run("build --compression --base-layer v1 tree images:v2")
        .succeeds();
    let store = Store::open(sandbox.path("images")).unwrap();
    let manifest = store.blob_path(&store.resolve("v2").unwrap().digest);
    let expected = Command::new("fsverity")
        .args(["digest", "--compact"])
        .arg(manifest)
        .succeeds();
    assert_eq!(
        printed,
        format!("puzzlefs image manifest digest: {expected}")
    );
}

#[test]
fn a_pipe_gives_the_image_of_its_directory_once_times_are_clamped() {
    let sandbox = with_image();
    let clamped = |script: &str| {
        sandbox
            .shell(script)
            .env("SOURCE_DATE_EPOCH", "1000")
            .succeeds()
    };
    let expected = clamped("$PUZZLEFS build -c tree images:a");
    assert_eq!(
        clamped("touch tree/f; tar -C tree -cz . | $PUZZLEFS build -l3 -j1 - images:b"),
        expected
    );
    assert_ne!(sandbox.run("build -c tree images:a").succeeds(), expected);
    let mut wrong = sandbox.run("build tree images:a");
    assert!(
        wrong
            .env("SOURCE_DATE_EPOCH", "today")
            .fails()
            .contains("SOURCE_DATE_EPOCH")
    );
}

#[test]
fn a_user_gets_the_same_owners_devices_and_xattrs_as_root() {
    let sandbox = Sandbox::new();
    random_tree(6, sandbox.path("tree")).unwrap();
    let script = format!(
        "tar -C tree --xattrs --xattrs-include='*' -czf a.tgz .; chmod 644 a.tgz; install -do {NOBODY} own"
    );
    sandbox.shell(&script).succeeds();
    let as_root = sandbox.run("build a.tgz images:v1").succeeds();
    assert_eq!(
        sandbox.run_as_nobody("build a.tgz own:v1").succeeds(),
        as_root
    );
}

#[test]
fn a_mistake_is_named_and_creates_nothing() {
    let sandbox = with_image();
    for (args, cause) in [
        ("build missing new:v1", "missing: No such file"),
        ("build oci:missing:v1 new:v1", "missing: No such file"),
        ("build tree new:a,b", "cannot be a tag"),
        ("build -b v1 tree new:v1", "new: No such file"),
        ("build --ext tree/f tree new:v1", "tree/f"),
        ("rm images:v1 images:v2", "it has: v1"),
        ("gc tree", "tree is not an image directory"),
    ] {
        let message = sandbox.run(args).fails();
        assert!(message.contains(cause), "{args}: {message}");
    }
    assert!(!sandbox.path("new").exists());
    sandbox.run("verify images:v1").succeeds();
}

#[test]
fn mounts_inside_the_source_are_followed_unless_they_are_the_kernels_as_root() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p tree/a tree/b tree/proc; mount -t proc proc tree/proc
        for d in a b; do mount -t tmpfs none tree/$d; echo $d >tree/$d/f; ln tree/$d/f tree/$d/g; done";
    sandbox.shell(script).succeeds();
    let script = "$PUZZLEFS build tree images:all 2>&1; $PUZZLEFS extract images:all all
        $PUZZLEFS build -x tree images:one; $PUZZLEFS extract images:one one";
    assert!(
        sandbox
            .shell(script)
            .succeeds()
            .contains("tree/proc stays empty")
    );
    let found = sandbox
        .shell("cat all/*/?; find all/proc one -mindepth 1 | sort")
        .succeeds();
    assert_eq!(found, "a\na\nb\nb\none/a\none/b\none/proc\n");
}

#[test]
fn rm_and_gc_free_only_what_no_tag_needs() {
    let sandbox = with_image();
    let first = blob_count(&sandbox);
    sandbox.write("tree/g", noise(2, 300_000));
    sandbox.run("build tree images:v2").succeeds();
    let both = blob_count(&sandbox);
    assert_eq!(
        sandbox.run("gc images").succeeds(),
        "removed 0 blobs, 0 B\n"
    );
    sandbox.run("rm images:v2").succeeds();
    let report: Value =
        from_json(sandbox.run("gc -n --json images").succeeds().as_bytes()).unwrap();
    assert_eq!(
        (
            report["blobs"].as_array().unwrap().len(),
            blob_count(&sandbox)
        ),
        (both - first, both)
    );
    sandbox.run("gc images").succeeds();
    assert_eq!(blob_count(&sandbox), first);
    sandbox.run("verify images:v1").succeeds();
}

#[test]
fn a_full_disk_leaves_every_tag_whole_and_no_litter_as_root() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir images; mount -t tmpfs -o size=1M none images")
        .succeeds();
    sandbox.write("tree/f", noise(1, 300_000));
    sandbox.run("build tree images:v1").succeeds();
    let state = || {
        sandbox
            .shell("find images | sort; cat images/index.json")
            .succeeds()
    };
    let before = state();
    sandbox.write("tree/g", noise(2, 3_000_000));
    for script in [
        "$PUZZLEFS build tree images:v1",
        "tar -c tree | $PUZZLEFS build - images:v1",
        "cat tree/g >images/full || true; trap 'rm images/full' EXIT; $PUZZLEFS rm images:v1",
    ] {
        let message = sandbox.shell(script).fails();
        assert!(
            message
                .lines()
                .any(|it| it.starts_with("Error: cannot write") && it.contains("No space")),
            "{message}"
        );
        assert_eq!(state(), before);
    }
    sandbox.run("verify images:v1").succeeds();
}

#[test]
fn a_build_that_is_killed_at_any_step_leaves_every_tag_whole() {
    let sandbox = with_image();
    sandbox.write("tree/g", noise(2, 200_000));
    let before = blob_count(&sandbox);
    // strace kills it as it enters the nth such call, until there is none.
    for calls in ["/^rename", "fsync"] {
        for nth in 1.. {
            let script = format!(
                "rm -rf copy; cp -a images copy
                 strace -qq -o /dev/null -e inject={calls}:signal=KILL:when={nth} $PUZZLEFS build tree copy:v1"
            );
            let survived = sandbox.shell(&script).output().unwrap().status.success();
            sandbox
                .shell("$PUZZLEFS verify copy:v1; $PUZZLEFS gc copy; $PUZZLEFS verify copy:v1")
                .succeeds();
            assert_eq!(sandbox.shell("find copy -name '.staging*'").succeeds(), "");
            if survived {
                assert!(nth > 3, "strace killed nothing");
                break;
            }
            assert!(nth < 10 * before, "is strace installed?");
        }
    }
}

#[test]
fn builds_and_collections_may_run_at_once() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/f", noise(1, 2_000_000));
    // The blobs start as garbage that the builds are about to reuse.
    sandbox
        .shell("$PUZZLEFS build tree images:old; $PUZZLEFS rm images:old")
        .succeeds();
    let start = |args: String| {
        sandbox
            .run(&args)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
    };
    let commands = (0..4).flat_map(|n| [format!("build tree images:v{n}"), "gc images".into()]);
    for child in commands.map(start).collect::<Vec<_>>() {
        assert!(child.unwrap().wait().unwrap().success());
    }
    for n in 0..4 {
        sandbox.run(&format!("verify images:v{n}")).succeeds();
    }
}

/// A decoder for the encoder `cat`.
const COPY: &str = r#"(module
  (memory (export "memory") 9)
  (func (export "reserve") (param i32) (result i32) (i32.const 0))
  (func (export "decode") (param $from i32) (param $len i32) (param $to i32) (param i32) (result i32)
    (memory.copy (local.get $to) (local.get $from) (local.get $len))
    (local.get $len)))"#;

#[test]
fn any_command_can_encode_if_the_decoder_undoes_it() {
    let sandbox = with_image();
    sandbox.write("tree/text", "text ".repeat(99_999));
    sandbox.write("copy.wat", COPY);
    let key = sandbox.run("ext keygen key").succeeds();
    sandbox
        .run("ext sign --key key copy.wat -o copy.wasm")
        .succeeds();
    let build = |flags: &str| {
        sandbox.shell(&format!(
            "$PUZZLEFS build {flags} --decoder copy.wasm tree images:c"
        ))
    };
    for (flags, cause) in [
        ("--codec lz4", "does not undo"),
        ("--encoder 'tr t T'", "does not undo"),
        ("--encoder 'exit 3'", "`exit 3` ended with exit status: 3"),
    ] {
        let message = build(flags).fails();
        assert!(message.contains(cause), "{flags}: {message}");
    }
    build("--encoder cat").succeeds();
    sandbox.run("cat images:c /text").fails();
    let text = sandbox
        .run(&format!("cat --ext-key {} images:c /text", key.trim()))
        .succeeds();
    assert!(text == "text ".repeat(99_999));
    let refusal = with_upstream(&sandbox, "$UPSTREAM extract images:c out").fails();
    assert!(refusal.contains("version"), "{refusal}");
}

#[test]
fn only_a_required_extension_keeps_others_out() {
    let sandbox = with_image();
    let allow = r#"(module (memory (export "memory") 1) (func (export "authorize") (result i32) (i32.const 0)))"#;
    sandbox.write("allow.wat", allow);
    let script = "$PUZZLEFS ext keygen key; $PUZZLEFS ext sign --key key allow.wat -o allow.wasm
        $PUZZLEFS build --ext allow.wasm tree images:required
        $PUZZLEFS build --optional-ext allow.wasm tree images:optional";
    sandbox.shell(script).succeeds();
    with_upstream(
        &sandbox,
        "$UPSTREAM extract images:optional out; cmp out/f tree/f",
    )
    .succeeds();
    with_upstream(&sandbox, "$UPSTREAM extract images:required no").fails();
}
