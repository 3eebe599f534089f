//! Runs the examples of the manual's pages as they are written, with our registry for theirs.

use std::fs;

use super::site::Site;
use crate::common::{BINARY, Run};
use crate::sandbox::noise;

/// These change the machine, or need the driver or another service. The VM's suites, and the tests of
/// cosign and of the engines, have them.
const TESTED_ELSEWHERE: [&str; 5] = ["/etc/", "keyctl", "--keyring", "key=puzzlefs:", "cosign"];

const PRELUDE: &str = r#"
    ln -s "$PUZZLEFS" puzzlefs
    ln -s "$PUZZLEFS" mount.puzzlefs
    sudo() { "$@"; }
    mount() { shift 2; mount.puzzlefs "$@"; }
    two_versions() {
        puzzlefs build "$@" rootfs images:v1
        echo changed >>rootfs/file
        puzzlefs build "$@" rootfs images:v2
        puzzlefs push images:v1 registry.example/app:v1
    }
"#;

/// Whatever an example mounts must show the files.
const AFTER_A_MOUNT: &str = "cmp -n 500000 mnt/file rootfs/file; puzzlefs umount --lazy mnt";

/// Runs the page's examples in order, and then `check`. Each of `setups` is the start of an
/// example, and a script for what the page takes as given there.
fn run_page(page: &str, setups: &[(&str, &str)], check: &str) {
    let text = fs::read_to_string(format!("{}/../../docs/{page}", env!("CARGO_MANIFEST_DIR")));
    let text = text.unwrap();
    let blocks = text.split("\n\n").filter(|it| it.starts_with("    "));
    let examples = blocks.filter(|it| it.contains("puzzlefs ") && !it.contains("puzzlefs-"));
    let (mut script, mut setups) = (vec![PRELUDE], setups.iter().peekable());
    for line in examples.flat_map(str::lines).map(str::trim) {
        script.extend(setups.next_if(|it| line.starts_with(it.0)).map(|it| it.1));
        if !TESTED_ELSEWHERE.iter().any(|it| line.contains(it)) {
            script.push(line);
            script.extend(line.ends_with("mnt").then_some(AFTER_A_MOUNT));
        }
    }
    assert_eq!(setups.next(), None, "{page} has no such example");
    script.push(check);

    let site = Site::new();
    let script = [
        ("registry.example", site.host.as_str()),
        (" /mnt", " mnt"),
        ("/var/lib/images", "elsewhere"),
        ("age1alice...", "$(age-keygen -y alice.txt)"),
        ("age1bob...", "$(age-keygen -y identity.txt)"),
    ]
    .iter()
    .fold(script.join("\n"), |it, (from, to)| it.replace(from, to));
    let insecure = format!("[[registry]]\nlocation = '{}'\ninsecure = true", site.host);
    site.dir.write("registries.conf", insecure);
    site.dir.write("rootfs/file", noise(1, 500_000));
    let mut shell = site.command("sh -exc");
    shell.env("CONTAINERS_REGISTRIES_CONF", site.path("registries.conf"));
    shell.env("PUZZLEFS", BINARY).arg(script).succeeds();
}

#[test]
fn signing_as_root() {
    let policy = r#"echo '(module (memory (export "memory") 1)
        (func (export "authorize") (result i32) i32.const 0))' >policy.wat"#;
    let setups = [
        ("KEY=", "puzzlefs build rootfs images:v1"),
        ("ROOT=", policy),
    ];
    run_page("signing.md", &setups, "test -s revoked -a -s policy.wasm");
}

#[test]
fn encryption_as_root() {
    let setups = [
        (
            "(umask",
            "age-keygen -o alice.txt; age-keygen -o identity.txt",
        ),
        ("puzzlefs push", "two_versions --encrypt tenant.key"),
        (
            "puzzlefs publish",
            "puzzlefs build rootfs clear:v1; puzzlefs export clear:v1 oci:app",
        ),
    ];
    run_page("encryption.md", &setups, "cmp tenant.key unwrapped.key");
}

#[test]
fn importing() {
    let setups = [("puzzlefs build", "touch rootfs/left-out.pyc")];
    let check = "test -s web.tar; test $(tar -tf rootfs.tar | grep -ce file -e pyc) = 1";
    run_page("importing.md", &setups, check);
}

#[test]
fn registries_as_root() {
    let setup = "puzzlefs build rootfs images:v1
        puzzlefs publish rootfs registry.example/ordinary:latest";
    let check = "puzzlefs cat images:converted file | cmp - rootfs/file";
    run_page("registry.md", &[("puzzlefs push", setup)], check);
}

#[test]
fn updates() {
    let setup = "two_versions -c; puzzlefs pull oci:images:v1 /var/lib/images:v1";
    let check = "puzzlefs cat /var/lib/images:v2 file | cmp - rootfs/file";
    run_page("updates.md", &[("puzzlefs diff", setup)], check);
}
