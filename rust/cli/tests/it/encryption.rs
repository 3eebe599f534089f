//! Encrypted images, through every command but those that need a registry.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::process::Stdio;

use serde_json::Value;

use crate::build::with_upstream;
use crate::common::Run;
use crate::sandbox::{Sandbox, noise};

const TESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests");
pub const KEY: &str = "8f3a1c5be7d2904466a1f0c3b85d7e29a4c6081f3d5b7e92c0e1a3b5d7f90246";
pub const SECRET: &str = "the secret recipe";

/// Text in which no chunk repeats, and that compresses to about a half.
pub fn text(seed: u64, length: usize) -> Vec<u8> {
    hex::encode(noise(seed, length / 2)).into_bytes()
}

/// Has `key`, `other` and `tree`, which is built as `images:v1`.
fn encrypted() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("key", format!("{KEY}\n"));
    sandbox.write("other", noise(9, 32));
    sandbox.write("tree/secret-name", SECRET);
    sandbox.write("tree/text", text(1, 1 << 20));
    sandbox.write("tree/noise", noise(2, 600_000));
    sandbox
        .shell("truncate -s 3M tree/sparse; echo end >>tree/sparse")
        .succeeds();
    sandbox.run("build --encrypt key tree images:v1").succeeds();
    sandbox
}

fn blobs(sandbox: &Sandbox, dir: &str) -> BTreeSet<Vec<u8>> {
    let entries = fs::read_dir(sandbox.path(dir).join("blobs/sha256")).unwrap();
    entries
        .map(|it| fs::read(it.unwrap().path()).unwrap())
        .collect()
}

pub fn holds(bytes: &[u8], part: impl AsRef<[u8]>) -> bool {
    bytes
        .windows(part.as_ref().len())
        .any(|it| it == part.as_ref())
}

fn json(sandbox: &Sandbox, args: &str) -> Value {
    serde_json::from_str(&sandbox.run(args).succeeds()).unwrap()
}

#[test]
fn the_key_gives_the_tree_back_and_no_blob_shows_any_of_it() {
    let sandbox = encrypted();
    sandbox
        .run("extract -o key_file=key images:v1 out")
        .succeeds();
    sandbox
        .shell("diff -r tree out; [ $(stat -c %b out/sparse) -lt 2000 ]")
        .succeeds();
    let with_key = |args: &str| {
        sandbox
            .run(&format!("{args} -o key_file=other,key_file=key"))
            .succeeds()
    };
    assert_eq!(with_key("cat images:v1 secret-name"), SECRET);
    assert_eq!(
        with_key("ls images:v1"),
        "noise\nsecret-name\nsparse\ntext\n"
    );
    assert!(with_key("verify images:v1").ends_with("blobs are intact\n"));
    assert!(with_key("export images:v1 -").contains(SECRET));
    assert_eq!(with_key("diff images:v1 v1"), "");

    let parts = [
        SECRET.into(),
        "secret-name".into(),
        noise(2, 16),
        b"\x28\xb5\x2f\xfd\xa0".into(),
    ];
    for blob in blobs(&sandbox, "images") {
        assert!(!parts.iter().any(|part: &Vec<u8>| holds(&blob, part)));
    }
}

#[test]
fn images_share_chunks_under_one_key_and_nothing_under_two() {
    let sandbox = encrypted();
    sandbox.write("raw", hex::decode(KEY).unwrap());
    sandbox
        .run("build -j1 --encrypt raw tree again:v1")
        .succeeds();
    let first = blobs(&sandbox, "images");
    assert!(first == blobs(&sandbox, "again"));

    sandbox
        .run("build --encrypt other tree theirs:v1")
        .succeeds();
    let theirs = blobs(&sandbox, "theirs");
    assert!(first.is_disjoint(&theirs));
    let lengths = |blobs: &BTreeSet<Vec<u8>>| BTreeSet::from_iter(blobs.iter().map(Vec::len));
    assert_ne!(lengths(&first), lengths(&theirs));

    sandbox.write("tree/added", "more");
    sandbox
        .run("build --encrypt key -b v1 tree images:v2")
        .succeeds();
    // A manifest, a rootfs and a chunk.
    assert_eq!(blobs(&sandbox, "images").len(), first.len() + 3);
}

#[test]
fn a_missing_wrong_or_malformed_key_is_named_and_never_shown() {
    let sandbox = encrypted();
    sandbox.write("short", &KEY[1..]);
    sandbox.run("build tree clear:v1").succeeds();
    let (as_name, as_path) = (format!("key={KEY}"), format!("key_file={KEY}"));
    for (option, cause) in [
        (
            "ro",
            "the image is encrypted; give its key with -o key_file=FILE",
        ),
        ("key_file=other", "wrong key"),
        ("key_file=short", "must have 32 bytes"),
        ("key_file=absent", "does not exist"),
        ("key_file=tree", "is not a regular file"),
        ("key=puzzlefs-test-absent", "is in none of your keyrings"),
        (&as_name, "never the key itself"),
        (&as_path, "never the key itself"),
    ] {
        for command in ["extract images:v1 out", "mount --fuse images:v1 mnt"] {
            let said = sandbox.run(&format!("{command} -o {option}")).fails();
            assert!(
                said.contains(cause) && !said.contains(&KEY[8..24]),
                "{said}"
            );
        }
    }
    for (args, cause) in [
        (
            &*format!("build --encrypt {KEY} tree new:v1"),
            "never the key itself",
        ),
        ("build --encrypt short tree new:v1", "must have 32 bytes"),
        ("cat -o key_file=key clear:v1 text", "is not encrypted"),
        ("verify -o key_file=other images:v1", "wrong key"),
        ("ls images:v1", "is encrypted"),
        ("ls -o verify=none images:v1", "takes only key_file="),
    ] {
        let said = sandbox.run(args).fails();
        assert!(
            said.contains(cause) && !said.contains(&KEY[8..24]),
            "{said}"
        );
    }
    assert!(!sandbox.path("new").exists() && !sandbox.path("out").exists());
}

#[test]
fn a_directory_is_looked_after_without_the_key() {
    let sandbox = encrypted();
    let kept = blobs(&sandbox, "images");
    sandbox
        .run("build --encrypt other tree images:old")
        .succeeds();
    sandbox.run("rm images:old").succeeds();
    sandbox.run("gc images").succeeds();
    assert!(blobs(&sandbox, "images") == kept);
    let total: usize = kept.iter().map(Vec::len).sum();
    assert_eq!(
        json(&sandbox, "du --json images")["tags"][0]["bytes"],
        total
    );

    let report = json(&sandbox, "inspect --json images:v1");
    assert_eq!(
        (&report["stored_bytes"], &report["inodes"]),
        (&total.into(), &Value::Null)
    );
    assert_eq!(
        report["key_id"],
        sandbox.run("key id key").succeeds().trim()
    );
    let report = json(&sandbox, "inspect --json -o key_file=key images:v1");
    assert_eq!(
        (&report["missing_blobs"], &report["inodes"]["file"]),
        (&0.into(), &4.into())
    );
    let report = json(&sandbox, "verify --json images:v1");
    assert_eq!(
        (&report["blobs"], &report["lacks_key"]),
        (&kept.len().into(), &true.into())
    );

    for entry in fs::read_dir(sandbox.path("images/blobs/sha256")).unwrap() {
        let path = entry.unwrap().path();
        let mut bytes = fs::read(&path).unwrap();
        bytes[20] ^= 1;
        fs::write(&path, &bytes).unwrap();
        sandbox.run("verify images:v1").fails();
        bytes[20] ^= 1;
        fs::write(&path, &bytes).unwrap();
    }
}

#[test]
fn an_altered_chunk_is_refused_even_if_it_is_not_hashed() {
    let sandbox = encrypted();
    sandbox
        .shell("cd images/blobs/sha256; printf xy | dd of=$(ls -S | head -n 1) conv=notrunc")
        .succeeds();
    let said = sandbox
        .run("extract -o key_file=key,verify=none images:v1 out")
        .fails();
    assert!(
        said.contains("the image's key did not encrypt it"),
        "{said}"
    );
}

#[test]
fn an_independent_implementation_reads_it() {
    let sandbox = encrypted();
    sandbox.write("one/file", [text(3, 500_000), noise(4, 300_000)].concat());
    sandbox.run("build --encrypt key one images:one").succeeds();
    let script = format!("/usr/bin/python3 {TESTS}/tool/decrypt.py key images one one/file");
    let chunks: u32 = sandbox.shell(&script).succeeds().trim().parse().unwrap();
    assert!(chunks > 5);
}

#[test]
fn upstream_refuses_it() {
    let sandbox = encrypted();
    let said = with_upstream(&sandbox, r#"! "$UPSTREAM" extract images:v1 out 2>&1"#).succeeds();
    assert!(said.contains("8589934595"), "{said}");
}

#[test]
fn the_first_version_of_the_format_stays_readable() {
    let sandbox = Sandbox::new();
    let script = format!(
        r#"tar -xf {TESTS}/fixtures/encrypted-v1.tar
        $PUZZLEFS key unwrap -i identity images:v1 unwrapped; cmp key unwrapped
        $PUZZLEFS apply -o key_file=key v1-v2.delta images:v2
        $PUZZLEFS extract -o key_file=key images:v2 out
        cd out; sha256sum -c ../v2.sha256"#
    );
    assert!(sandbox.shell(&script).succeeds().contains("numbers: OK"));
}

#[test]
fn a_key_is_unwrapped_into_the_keyring() {
    let script = format!(
        r#"tar -xf {TESTS}/fixtures/encrypted-v1.tar
        name=puzzlefs-test-$$; trap 'keyctl purge user $name' EXIT
        keyctl link @u @s
        $PUZZLEFS key unwrap -i identity --keyring $name images:v1
        $PUZZLEFS extract -o key=$name images:v1 out
        cd out; sha256sum -c ../v1.sha256"#
    );
    let sandbox = Sandbox::new();
    sandbox.write("script", script);
    let said = sandbox.shell("keyctl session - sh -e script").succeeds();
    assert!(said.contains("numbers: OK"), "{said}");
}

#[test]
fn a_delta_needs_the_key_and_shows_nothing() {
    let sandbox = encrypted();
    sandbox
        .shell("cp -r images there; cp -r images portable")
        .succeeds();
    let mut changed = text(1, 1 << 20);
    changed
        .iter_mut()
        .step_by(9000)
        .for_each(|byte| *byte = b'!');
    sandbox.write("tree/text", changed);
    sandbox.write("tree/new-name", noise(5, 64));
    sandbox.run("build --encrypt key tree images:v2").succeeds();
    let size = &json(&sandbox, "delta --json -o key_file=key images:v1 v2 update")["bytes"];
    assert!(size.as_u64().unwrap() < 8000, "{size}");
    let update = fs::read(sandbox.path("update")).unwrap();
    for part in [
        &noise(5, 16)[..],
        b"new-name",
        b"\x28\xb5\x2f\xfd",
        b"PZFSDIX1",
    ] {
        assert!(!holds(&update, part));
    }

    assert!(
        sandbox
            .run("apply update there:v2")
            .fails()
            .contains("is encrypted")
    );
    assert!(
        sandbox
            .run("apply -o key_file=other update there:v2")
            .fails()
            .contains("wrong key")
    );
    sandbox
        .run("apply -o key_file=key update there:v2")
        .succeeds();
    assert!(blobs(&sandbox, "there") == blobs(&sandbox, "images"));
    let report = json(
        &sandbox,
        "delta --json --portable -o key_file=key images:v1 v2 update",
    );
    assert_eq!(report["zstd"], Value::Null);
    sandbox
        .run("apply -o key_file=key update portable:v2")
        .succeeds();
    assert!(blobs(&sandbox, "portable") == blobs(&sandbox, "images"));

    sandbox.run("build tree images:clear").succeeds();
    let said = sandbox
        .run("delta -o key_file=key images:v1 clear update")
        .fails();
    assert!(said.contains("the same key"), "{said}");
}

#[test]
fn recipients_come_and_go_and_the_chunks_stay() {
    let sandbox = encrypted();
    let [alice, bob] = ["alice", "bob"].map(|name| {
        let script = format!("age-keygen -o {name}; age-keygen -y {name}");
        sandbox.shell(&script).succeeds().trim().to_owned()
    });
    let unwrap = |name: &str| sandbox.run(&format!("key unwrap -i {name} images:v1 {name}.key"));
    assert!(unwrap("alice").fails().contains("no recipients"));
    sandbox
        .run(&format!(
            "build --encrypt key --recipient {alice} tree images:v1"
        ))
        .succeeds();
    assert!(
        unwrap("bob")
            .fails()
            .contains("not the private key of any recipient")
    );
    sandbox.run("gc images").succeeds();
    let before = blobs(&sandbox, "images");

    let wrap = |key: &str, recipient: &str| {
        sandbox.run(&format!("key wrap -o key_file={key} images:v1 {recipient}"))
    };
    assert!(wrap("other", &bob).fails().contains("wrong key"));
    assert!(wrap("key", "age1bad").fails().contains("cannot wrap"));
    assert!(
        !wrap("key", "AGE-SECRET-KEY-1SECRET")
            .fails()
            .contains("1SECRET")
    );
    wrap("key", &bob).succeeds();
    sandbox
        .run(&format!("key drop images:v1 {alice}"))
        .succeeds();
    sandbox.run(&format!("key drop images:v1 {alice}")).fails();
    sandbox.run("gc images").succeeds();
    // A manifest and a wrapped key went, and two others came.
    assert_eq!(
        blobs(&sandbox, "images")
            .symmetric_difference(&before)
            .count(),
        4
    );
    assert_eq!(
        json(&sandbox, "inspect --json images:v1")["recipients"],
        serde_json::json!([bob])
    );

    unwrap("alice").fails();
    unwrap("bob").succeeds();
    assert!(unwrap("bob").fails().contains("never overwritten"));
    assert_eq!(
        fs::read_to_string(sandbox.path("bob.key")).unwrap().trim(),
        KEY
    );
    assert_eq!(
        fs::metadata(sandbox.path("bob.key"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
}

#[test]
fn a_codec_and_a_generator_work_below_the_encryption_as_root() {
    let sandbox = encrypted();
    sandbox.write("tree/conf.in", "${WORD}");
    sandbox.write("tree/repeats", SECRET.repeat(9000));
    let script = format!(
        r#"{TESTS}/../scripts/extensions .
        signer=$($PUZZLEFS ext keygen signer)
        for name in lz4 template; do $PUZZLEFS ext sign --key signer $name.wasm -o $name.signed; done
        $PUZZLEFS build --encrypt key --codec lz4 --decoder lz4.signed --ext template.signed tree images:v2
        $PUZZLEFS mount --fuse images:v2 mnt \
            -o key_file=key,ext_key=$signer,ext_arg=template=/conf.in,ext_arg=WORD=made
        diff -r -x conf tree mnt; [ "$(cat mnt/conf)" = made ]"#
    );
    sandbox.shell(&script).succeeds();
    let chunks = &json(&sandbox, "inspect --json -o key_file=key images:v2")["chunks"];
    assert!(chunks["codec"].is_u64() && chunks["zstd"].is_u64() && chunks["raw"].is_null());
    let said = sandbox.run("ext attach images:v1 template.signed").fails();
    assert!(said.contains("is encrypted"), "{said}");
}

#[test]
fn a_key_comes_from_a_keyring_or_a_pipe() {
    let sandbox = encrypted();
    let read = "$PUZZLEFS cat images:v1 secret-name -o";
    sandbox.write(
        "script",
        format!("keyctl padd user tenant @s <key >/dev/null; {read} key=tenant"),
    );
    assert_eq!(
        sandbox.shell("keyctl session - sh -e script").succeeds(),
        SECRET
    );
    assert_eq!(
        sandbox
            .shell(&format!("cat key | {read} key_file=/dev/stdin"))
            .succeeds(),
        SECRET
    );
}

#[test]
fn a_fuse_server_serves_it_and_keeps_no_copy_of_the_key_as_root() {
    let sandbox = encrypted();
    sandbox.shell("mkfifo ready").succeeds();
    let mut command = sandbox.run("mount -f -i ready -o key_file=key images:v1 mnt");
    let mut server = command.stdin(Stdio::null()).spawn().unwrap();
    assert_eq!(fs::read(sandbox.path("ready")).unwrap(), b"s");
    sandbox.shell("diff -r tree mnt").succeeds();
    assert!(!sandbox.mounts().concat().contains(KEY));

    let open = |name| fs::File::open(format!("/proc/{}/{name}", server.id())).unwrap();
    let (memory, mut has_name) = (open("mem"), false);
    let raw = hex::decode(KEY).unwrap();
    for line in BufReader::new(open("maps")).lines().map(Result::unwrap) {
        let mut numbers = line.split(['-', ' ']).map(|it| u64::from_str_radix(it, 16));
        let [start, end] = [(); 2].map(|()| numbers.next().unwrap().unwrap());
        if line.contains(" rw-p ") {
            let mut bytes = vec![0; (end - start) as usize];
            // A thread's stack may have gone meanwhile.
            let _ = memory.read_exact_at(&mut bytes, start);
            let used = bytes.chunks(4096).filter(|page| **page != [0; 4096]);
            let bytes = Vec::from_iter(used).concat();
            // The allocator overwrites the start of what is freed.
            assert!(
                !holds(&bytes, &raw[16..]) && !holds(&bytes, &KEY[32..]),
                "{line}"
            );
            has_name |= holds(&bytes, "secret-name");
        }
    }
    assert!(has_name);
    sandbox.run("umount mnt").succeeds();
    assert!(server.wait().unwrap().success());
}
