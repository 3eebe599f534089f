//! What happens around a FUSE mount while it is served.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};

use super::site::{assert_says, wait_until};
use crate::common::{BINARY, Run};
use crate::sandbox::{Sandbox, noise};

fn build(sandbox: &Sandbox, seed: u64) {
    sandbox.write("tree/file", noise(seed, 300_000));
    sandbox.run("build tree images:app").succeeds();
}

fn serve(sandbox: &Sandbox) -> Child {
    let server = sandbox
        .run("mount --foreground images:app mnt")
        .spawn()
        .unwrap();
    wait_until("it is mounted", || sandbox.path("mnt/file").exists());
    server
}

#[test]
fn garbage_collection_keeps_an_image_until_its_last_file_is_closed() {
    let sandbox = Sandbox::new();
    build(&sandbox, 1);
    let mut server = serve(&sandbox);
    let mut file = File::open(sandbox.path("mnt/file")).unwrap();
    sandbox.run("umount --lazy mnt").succeeds();
    build(&sandbox, 2);
    assert_says(&sandbox.run("gc images").succeeds(), "removed 0 blobs");
    let mut bytes = Vec::new();
    std::io::copy(&mut file, &mut bytes).unwrap();
    assert!(bytes == noise(1, 300_000));

    drop(file);
    assert!(server.wait().unwrap().success());
    assert!(
        !sandbox
            .run("gc images")
            .succeeds()
            .contains("removed 0 blobs")
    );
}

/// The VM's tests have the real driver.
#[test]
fn garbage_collection_keeps_what_sysfs_lists_and_refuses_without_sysfs_as_root() {
    let mut sandbox = Sandbox::new();
    build(&sandbox, 1);
    let mounted = puzzlefs_store::Store::open(sandbox.path("images"))
        .unwrap()
        .resolve("app")
        .unwrap();
    build(&sandbox, 2);
    sandbox.write(
        "sys/puzzlefs/0:77/image_manifest",
        mounted.digest.hex() + "\n",
    );
    sandbox.write("sys/puzzlefs/0:78/image_manifest", "0".repeat(64) + "\n");
    sandbox.write("filesystems", "nodev\tpuzzlefs\n");
    sandbox.cover("/sys/fs", "sys");
    sandbox.cover("/proc/filesystems", "filesystems");
    assert_says(&sandbox.run("gc images").succeeds(), "removed 0 blobs");
    fs::remove_dir_all(sandbox.path("sys/puzzlefs/0:77")).unwrap();
    assert!(
        !sandbox
            .run("gc images")
            .succeeds()
            .contains("removed 0 blobs")
    );
    fs::remove_dir_all(sandbox.path("sys/puzzlefs")).unwrap();
    assert_says(&sandbox.run("gc images").fails(), "/sys/fs/puzzlefs");
}

#[test]
fn a_server_unmounts_only_its_own_mount() {
    let sandbox = Sandbox::new();
    build(&sandbox, 1);
    let mut old = serve(&sandbox);
    let _busy = File::open(sandbox.path("mnt/file")).unwrap();
    sandbox.run("umount --lazy mnt").succeeds();
    build(&sandbox, 2);
    let mut new = serve(&sandbox);
    for (server, mounts) in [(&mut old, 1), (&mut new, 0)] {
        kill_process(Pid::from_child(server), Signal::TERM).unwrap();
        assert!(server.wait().unwrap().success());
        assert_eq!(sandbox.mounts().len(), mounts);
    }
}

#[test]
fn a_remount_changes_flags_and_refuses_the_rest_as_root() {
    let mut sandbox = Sandbox::new();
    build(&sandbox, 1);
    fs::create_dir(sandbox.path("sbin")).unwrap();
    for name in ["sbin/mount.puzzlefs", "sbin/mount.fuse.puzzlefs"] {
        symlink(BINARY, sandbox.path(name)).unwrap();
    }
    sandbox.cover("/sbin", "sbin");
    let (images, mnt) = (sandbox.path("images"), sandbox.path("mnt"));
    let line = format!(
        "none {} puzzlefs fuse,oci_root_dir={},tag=app 0 0\n",
        mnt.display(),
        images.display()
    );
    for fstab in [&line, ""] {
        let mount = |arguments: &str| {
            let mut command =
                sandbox.shell(&format!("mount -T fstab {arguments} {}", mnt.display()));
            command.env("LIBMOUNT_UTAB", sandbox.path("utab"));
            command
        };
        sandbox.write("fstab", &line);
        mount("").succeeds();
        sandbox.write("fstab", fstab);
        mount("-o remount,noexec").succeeds();
        for option in ["tag=other", "verify=none"] {
            let refused = mount(&format!("-o remount,exec,{option}"))
                .output()
                .unwrap();
            assert_eq!(refused.status.code(), Some(32));
            assert_says(&String::from_utf8_lossy(&refused.stderr), "cannot change");
        }
        assert_says(&sandbox.mounts()[0], "noexec");
        sandbox.run("umount mnt").succeeds();
    }
}
