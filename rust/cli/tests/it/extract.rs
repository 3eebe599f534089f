//! `extract`.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown, symlink};

use puzzlefs_store::{Descriptor, Store};
use puzzlefs_testkit::{Detail, assert_same, fixture, listing};

use crate::common::Run;
use crate::sandbox::{NOBODY, Sandbox, blob_with, noise};

/// Checks that `act` changes nothing in the directory `outside`.
fn sparing_outside(sandbox: &Sandbox, act: impl FnOnce()) {
    let list = || listing(sandbox.path("outside"), Detail::Times).unwrap();
    let before = list();
    act();
    assert_same(&list(), &before, "outside");
}

#[test]
fn symlinks_are_never_followed_as_root() {
    let sandbox = Sandbox::new();
    sandbox.write("outside/secret", "mine");
    sandbox.write("second/dir/secret", "theirs");
    sandbox.write("second/file", "theirs");
    let links = "mkdir first; ln -s \"$PWD/outside\" first/dir; ln -s ../outside/secret first/file
        chown -h 7:7 first/dir first/file; touch -h -d 2001-01-01 first/dir first/file";
    sandbox.shell(links).succeeds();
    sandbox.run("build first images:first").succeeds();
    sandbox.run("build second images:second").succeeds();
    sparing_outside(&sandbox, || {
        sandbox.run("extract images:first out").succeeds();
        assert_eq!(
            sandbox.path("out/file").symlink_metadata().unwrap().uid(),
            7
        );
        sandbox.run("extract images:second out").succeeds();
    });
    assert_eq!(fs::read(sandbox.path("out/dir/secret")).unwrap(), b"theirs");
    assert!(!sandbox.path("out/file").is_symlink());
}

#[test]
fn a_hard_link_in_the_destination_is_replaced_and_other_files_stay() {
    let sandbox = Sandbox::new();
    sandbox.write("outside/secret", "mine");
    sandbox.write("source/file", "theirs");
    sandbox.write("out/other", "kept");
    fs::hard_link(sandbox.path("outside/secret"), sandbox.path("out/file")).unwrap();
    sandbox.run("build source images:v1").succeeds();
    sandbox.run("extract images:v1 out").succeeds();
    for (name, content) in [
        ("outside/secret", "mine"),
        ("out/file", "theirs"),
        ("out/other", "kept"),
    ] {
        assert_eq!(fs::read_to_string(sandbox.path(name)).unwrap(), content);
    }
}

#[test]
fn names_that_lead_out_are_refused() {
    const NAME: &[u8] = b"placeholder1";
    let sandbox = Sandbox::new();
    sandbox.write("outside/x", "mine");
    sandbox.write("source/placeholder1/x", "theirs");
    symlink("../outside", sandbox.path("source/placeholder0")).unwrap();
    sandbox.run("build source images:v1").succeeds();
    let rootfs = fs::read(blob_with(&sandbox.path("images"), NAME)).unwrap();
    let at = rootfs
        .windows(NAME.len())
        .position(|bytes| bytes == NAME)
        .unwrap();
    let writer = Store::open(sandbox.path("images"))
        .unwrap()
        .writer()
        .unwrap();

    for (name, cause) in [
        (b"../outside/.", "slash"),
        (b"..\0.........", "NUL"),
        (b"placeholder0", "a name twice"),
    ] {
        let mut forged = rootfs.clone();
        forged[at..][..NAME.len()].copy_from_slice(name);
        let kind = "application/vnd.puzzlefs.image.rootfs.v1";
        let entry = Descriptor::new(kind, writer.put(&forged).unwrap(), forged.len() as u64);
        writer.tag("forged", &entry).unwrap();
        sparing_outside(&sandbox, || {
            let error = sandbox.run("extract images:forged out").fails();
            assert!(error.contains(cause), "{error}");
        });
    }
}

#[test]
fn a_damaged_file_is_named_and_left_out() {
    let sandbox = Sandbox::new();
    let (first, last) = (noise(1, 600_000), noise(2, 600_000));
    sandbox.write("source/first", &first);
    sandbox.write("source/last", &last);
    sandbox.run("build source images:v1").succeeds();
    fs::write(
        blob_with(&sandbox.path("images"), &first[300_000..][..16]),
        "junk",
    )
    .unwrap();
    let error = sandbox.run("extract images:v1 out").fails();
    assert!(
        error.contains("/first: chunk blob") && error.contains("is damaged"),
        "{error}"
    );
    assert!(!sandbox.path("out/first").exists());
    assert!(fs::read(sandbox.path("out/last")).unwrap() == last);
}

#[test]
fn a_user_gets_all_that_linux_allows_and_a_warning_as_root() {
    let sandbox = Sandbox::new();
    let golden = fixture("golden-v020", "delta-zstd");
    let store = golden.unpack();
    sandbox
        .shell("chmod -R a+rX \"$0\"")
        .arg(store.path())
        .succeeds();
    chown(sandbox.path("mnt"), Some(NOBODY), Some(NOBODY)).unwrap();
    let args = format!("extract {} mnt", store.image(&golden.tag));
    let output = sandbox.run_as_nobody(&args).output().unwrap();
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{warnings}");
    assert!(
        warnings.contains("Warning: special files not restored"),
        "{warnings}"
    );

    let files = |listing: &str| -> Vec<_> {
        let lines = listing
            .lines()
            .map(|line| line.parse::<serde_json::Value>().unwrap());
        let files = lines.filter(|line| line["type"] == "file");
        files
            .map(|it| ["path_hex", "sha256", "link_group"].map(|key| it[key].clone()))
            .collect()
    };
    assert!(
        files(&listing(sandbox.path("mnt"), Detail::Basic).unwrap()) == files(&golden.listing())
    );
    assert_eq!(sandbox.shell("find mnt -type f -perm /6000").succeeds(), "");
}

#[test]
fn depth_needs_no_descriptors_and_zeros_no_space() {
    let sandbox = Sandbox::new();
    let deep = "d/".repeat(300);
    sandbox.write(&format!("source/{deep}zeros"), vec![0; 4 << 20]);
    sandbox.run("build source images:v1").succeeds();
    sandbox
        .shell("ulimit -n 16; \"$PUZZLEFS\" extract images:v1 out")
        .succeeds();
    let stat = sandbox.path(format!("out/{deep}zeros")).metadata().unwrap();
    assert_eq!(stat.len(), 4 << 20);
    assert!(stat.blocks() < 100);
}

#[test]
fn xattrs_that_do_not_fit_are_reported_as_root() {
    let sandbox = Sandbox::new();
    let script = "mkdir source; mount -t tmpfs tmpfs source; echo a >source/a; echo z >source/z
        for n in $(seq 60); do setfattr -n trusted.note$n -v $(printf %0200d 0) source/a; done
        setfacl -m u:7:r source/a
        truncate -s 8M disk; mkfs.ext4 -q -b 4096 -O ^has_journal disk; mount -o loop disk mnt";
    sandbox.shell(script).succeeds();
    sandbox.run("build source images:v1").succeeds();
    let said = sandbox
        .shell("$PUZZLEFS extract images:v1 mnt 2>&1; cat mnt/a mnt/z; getfacl -n mnt/a")
        .succeeds();
    assert!(said.starts_with("Warning: xattrs not restored"), "{said}");
    assert!(
        said.contains("\na\nz\n") && said.contains("user:7:r--"),
        "{said}"
    );
}

#[test]
fn a_name_that_cannot_be_a_hard_link_is_a_copy_as_root() {
    let sandbox = Sandbox::new();
    sandbox.write("source/boot/kernel", "x");
    let script = "mkdir -p source/data out/boot; mount -t tmpfs tmpfs out/boot
        ln source/boot/kernel source/data/a; ln source/boot/kernel source/data/b
        $PUZZLEFS build source images:v1 >/dev/null; $PUZZLEFS extract images:v1 out 2>&1
        cat out/data/b; stat -c ' %h' out/boot/kernel out/data/a";
    let said = sandbox.shell(script).succeeds();
    assert!(
        said.starts_with("Warning: hard links not restored: 1, first /data/a"),
        "{said}"
    );
    assert!(said.ends_with("x 1\n 2\n"), "{said}");
}

#[test]
fn what_is_in_the_way_of_one_name_spares_the_others_as_root() {
    let sandbox = Sandbox::new();
    for name in ["dir/inner", "full", "hosts", "readonly/file", "z/last"] {
        sandbox.write(&format!("source/{name}"), "theirs");
    }
    sandbox.write("outside/hosts", "mine");
    let script = "mkdir -p out/full/kept out/readonly; touch out/hosts out/dir
        mount --bind outside/hosts out/hosts; mount --bind outside/hosts out/dir
        mount -t tmpfs -o ro tmpfs out/readonly";
    sandbox.shell(script).succeeds();
    sandbox.run("build source images:v1").succeeds();
    sparing_outside(&sandbox, || {
        let said = sandbox.run("extract images:v1 out").fails();
        for part in [
            "/dir: ",
            "/full: ",
            "/hosts: ",
            "/readonly/file: ",
            "left out (4)",
        ] {
            assert!(said.contains(part), "{said}");
        }
    });
    assert_eq!(fs::read(sandbox.path("out/z/last")).unwrap(), b"theirs");
    assert!(sandbox.path("out/full/kept").exists());
}

#[test]
fn a_name_past_the_most_links_is_a_copy_as_root() {
    let sandbox = Sandbox::new();
    let script = r#"mkdir source; mount -t tmpfs -o nr_inodes=70000 tmpfs source; echo x >source/0
        python3 -c 'import os; [os.link("source/0", f"source/{n}") for n in range(1, 65001)]'
        truncate -s 16M disk; mkfs.ext4 -q -b 4096 -O ^has_journal disk; mount -o loop disk mnt
        $PUZZLEFS build source images:v1 >/dev/null; $PUZZLEFS extract images:v1 mnt 2>/dev/null
        stat -c %h mnt/0 mnt/9999; cat mnt/9999"#;
    assert_eq!(sandbox.shell(script).succeeds(), "65000\n1\nx\n");
}
