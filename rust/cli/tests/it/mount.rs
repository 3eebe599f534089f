//! The commands that mount and unmount, under FUSE. The VM tests cover the kernel driver.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt, chown, symlink};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use puzzlefs_testkit::fixture;
use rustix::io::Errno;
use rustix::process::{Pid, Signal, kill_process};

use crate::common::{BINARY, Run};
use crate::sandbox::{NOBODY, Sandbox, blob_with, noise};

/// A sandbox with `images:v1`, which holds `/dir/file`.
fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("source/dir/file", "content");
    sandbox.run("build source images:v1").succeeds();
    sandbox
}

/// Reads in a process of its own. A file that is open here would keep its mount busy for as long
/// as another test's fork holds a copy.
fn read(sandbox: &Sandbox, name: &str) -> String {
    sandbox.shell("cat \"$0\"").arg(name).succeeds()
}

/// Starts `mount -f`, and returns it with what it wrote to its init pipe.
fn in_foreground(sandbox: &Sandbox, image: &str) -> (Child, String) {
    sandbox.shell("rm -f pipe; mkfifo pipe").succeeds();
    let mut command = sandbox.run(&format!("mount -f -i pipe {image} mnt"));
    let server = command.stderr(Stdio::piped()).spawn().unwrap();
    (server, read(sandbox, "pipe"))
}

#[test]
fn a_mount_is_read_only_and_distrusts_the_image_unless_told_as_root() {
    let sandbox = with_image();
    sandbox.run("mount --fuse images:v1 mnt").succeeds();
    let (images, mnt) = (sandbox.path("images"), sandbox.path("mnt"));
    let start = format!(
        "{}:v1 {} fuse.puzzlefs ro,",
        images.display(),
        mnt.display()
    );
    assert!(
        sandbox.mounts()[0].starts_with(&format!("{start}nosuid,nodev,")),
        "{:?}",
        sandbox.mounts()
    );
    assert_eq!(
        fs::write(mnt.join("new"), "").unwrap_err().kind(),
        ErrorKind::ReadOnlyFilesystem
    );
    assert_eq!(sandbox.shell("ls -a mnt/dir").succeeds(), ".\n..\nfile\n");
    assert_eq!(
        sandbox.shell("stat -f -c '%c %b %l' mnt").succeeds(),
        "3 1 255\n"
    );
    assert_eq!(
        mnt.join("x".repeat(256)).metadata().unwrap_err().kind(),
        ErrorKind::InvalidFilename
    );
    sandbox.run("umount mnt").succeeds();

    sandbox
        .run("mount -o fuse,suid,dev -o noexec,allow_other images:v1 mnt")
        .succeeds();
    assert!(
        sandbox.mounts()[0].starts_with(&format!("{start}noexec,")),
        "{:?}",
        sandbox.mounts()
    );
}

#[test]
fn the_image_can_be_named_in_the_drivers_ways() {
    let sandbox = with_image();
    for script in [
        "\"$PUZZLEFS\" mount --fuse -o tag=v1 images mnt",
        "\"$PUZZLEFS\" mount --fuse -o oci_root_dir=images,tag=v1 none mnt",
        "mkdir a:b; cp -r images a:b; cd a:b; \"$PUZZLEFS\" mount --fuse images:v1 ../mnt",
    ] {
        sandbox.shell(script).succeeds();
        assert_eq!(read(&sandbox, "mnt/dir/file"), "content");
        sandbox.run("umount mnt").succeeds();
    }
}

#[test]
fn reads_at_any_position_give_the_right_bytes() {
    let sandbox = Sandbox::new();
    let content = noise(1, 3 << 20);
    sandbox.write("source/a", "an offset for the next file");
    sandbox.write("source/big", &content);
    sandbox.run("build -c source images:v1").succeeds();
    sandbox.run("mount --fuse images:v1 mnt").succeeds();
    let file = File::open(sandbox.path("mnt/big")).unwrap();
    std::thread::scope(|scope| {
        for seed in 0..4 {
            let (mut rng, file, content) = (fastrand::Rng::with_seed(seed), &file, &content);
            scope.spawn(move || {
                for _ in 0..30 {
                    let start = rng.usize(..content.len());
                    let mut bytes = vec![0; rng.usize(..300_000).min(content.len() - start)];
                    file.read_exact_at(&mut bytes, start as u64).unwrap();
                    assert!(content[start..].starts_with(&bytes), "at {start}");
                }
            });
        }
    });
}

#[test]
fn a_failed_mount_names_its_cause_and_mounts_nothing_as_root() {
    let sandbox = with_image();
    let zeros = "0".repeat(64);
    for (args, cause) in [
        ("images:v2 mnt", "no tag \"v2\"; the store has: v1"),
        ("nowhere:v1 mnt", "nowhere: No such file"),
        ("source:v1 mnt", "not an image directory"),
        ("images:v1 nowhere", "create it with mkdir"),
        ("images:v1 source/dir/file", "not a directory"),
        ("-o colour=red images:v1 mnt", "unknown option \"colour\""),
        ("-o kernel images:v1 mnt", "conflict"),
        ("-i source/dir/file images:v1 mnt", "not a fifo"),
        ("-w images:v2 mnt", "no tag"),
        (&format!("-d {zeros} images:v1 mnt"), "fs-verity"),
    ] {
        let error = sandbox.run(&format!("mount --fuse {args}")).fails();
        assert!(
            error.contains(cause) && error.lines().count() == 1,
            "{args}: {error}"
        );
        assert_eq!(sandbox.mounts(), [""; 0]);
    }
    assert!(
        sandbox
            .run_as_nobody("mount --kernel images:v1 mnt")
            .fails()
            .contains("--fuse")
    );
}

#[test]
fn the_foreground_server_reports_on_its_pipe_and_ends_cleanly() {
    let sandbox = with_image();
    let (mut server, report) = in_foreground(&sandbox, "images:v2");
    assert_eq!((&*report, server.wait().unwrap().code()), ("f", Some(1)));

    for signal in [None, Some(Signal::INT), Some(Signal::TERM)] {
        let (mut server, report) = in_foreground(&sandbox, "images:v1");
        assert_eq!(
            (report, read(&sandbox, "mnt/dir/file")),
            ("s".into(), "content".into())
        );
        match signal {
            Some(signal) => kill_process(Pid::from_child(&server), signal).unwrap(),
            None => drop(sandbox.run("umount mnt").succeeds()),
        }
        assert!(server.wait().unwrap().success());
        assert_eq!(sandbox.mounts(), [""; 0]);
    }
}

#[test]
fn umount_handles_busy_dead_and_foreign_mounts_as_root() {
    let sandbox = with_image();
    assert!(
        sandbox
            .run("umount mnt")
            .fails()
            .contains("nothing is mounted")
    );

    sandbox.run("mount --fuse images:v1 mnt").succeeds();
    let open = File::open(sandbox.path("mnt/dir/file")).unwrap();
    assert!(sandbox.run("umount mnt").fails().contains("--lazy"));
    sandbox.run("umount --lazy mnt/").succeeds();
    assert_eq!(std::io::read_to_string(open).unwrap(), "content");

    let (mut server, _) = in_foreground(&sandbox, "images:v1");
    server.kill().unwrap();
    server.wait().unwrap();
    assert!(
        sandbox
            .run("mount images:v1 mnt")
            .fails()
            .contains("lost its server")
    );
    sandbox.run("umount mnt/").succeeds();

    sandbox.shell("mount -n -t tmpfs none mnt").succeeds();
    assert!(sandbox.run("umount mnt").fails().contains("tmpfs"));
}

#[test]
fn a_bad_blob_gives_eio_until_it_is_repaired() {
    let sandbox = Sandbox::new();
    let (first, last) = (noise(1, 600_000), noise(2, 600_000));
    sandbox.write("source/first", &first);
    sandbox.write("source/last", &last);
    sandbox.run("build source images:v1").succeeds();
    let blob = blob_with(&sandbox.path("images"), &first[300_000..][..16]);
    let good = fs::read(&blob).unwrap();
    let other = blob_with(&sandbox.path("images"), &last[300_000..][..16]);
    let mut altered = good.clone();
    altered[100] ^= 1;

    let (server, _) = in_foreground(&sandbox, "images:v1");
    let damages: [&dyn Fn() -> std::io::Result<()>; _] = [
        &|| fs::write(&blob, &altered),
        &|| fs::write(&blob, &good[..good.len() - 1]),
        &|| fs::copy(&other, &blob).map(drop),
        &|| fs::remove_file(&blob),
        &|| symlink("/dev/zero", &blob),
    ];
    for damage in damages {
        damage().unwrap();
        let error = fs::read(sandbox.path("mnt/first")).map(drop).unwrap_err();
        assert_eq!(Errno::from_io_error(&error), Some(Errno::IO));
        assert!(fs::read(sandbox.path("mnt/last")).unwrap() == last);
    }
    fs::remove_file(&blob).unwrap();
    fs::write(&blob, good).unwrap();
    assert!(fs::read(sandbox.path("mnt/first")).unwrap() == first);

    sandbox.run("umount --lazy mnt").succeeds();
    let log = String::from_utf8(server.wait_with_output().unwrap().stderr).unwrap();
    assert!(
        log.contains(&format!(
            "{} is damaged",
            blob.file_name().unwrap().display()
        )),
        "{log}"
    );
}

#[test]
fn other_users_read_what_modes_and_acls_allow_as_root() {
    let sandbox = Sandbox::new();
    for name in ["public", "private", "granted"] {
        sandbox.write(&format!("source/{name}"), name);
    }
    sandbox
        .shell("chmod 600 source/private source/granted")
        .succeeds();
    // Version 2; the owner, nobody, the group, the mask and the others.
    let acl = [
        2, 0x6_0001, !0, 0x4_0002, NOBODY, 4, !0, 0x4_0010, !0, 0x20, !0,
    ]
    .map(u32::to_le_bytes);
    let set = |name, key, value| {
        rustix::fs::setxattr(
            sandbox.path(name),
            key,
            value,
            rustix::fs::XattrFlags::empty(),
        )
    };
    set(
        "source/granted",
        "system.posix_acl_access",
        acl.as_flattened(),
    )
    .unwrap();
    sandbox.run("build source images:v1").succeeds();
    sandbox.shell("chmod 700 images").succeeds();
    sandbox.run("mount --fuse images:v1 mnt").succeeds();
    let script = "cat mnt/public mnt/granted; cat mnt/private || echo ' denied'";
    assert_eq!(
        sandbox.shell(script).uid(NOBODY).gid(NOBODY).succeeds(),
        "publicgranted denied\n"
    );
}

#[test]
fn a_user_mounts_and_unmounts_without_root_as_root() {
    let mut sandbox = with_image();
    sandbox
        .shell("mkdir dev; mount -n -t tmpfs none dev; mknod -m 600 dev/fuse c 10 229")
        .succeeds();
    sandbox.cover("/dev/fuse", "dev/fuse");
    chown(sandbox.path("mnt"), Some(NOBODY), Some(NOBODY)).unwrap();
    assert!(
        sandbox
            .run_as_nobody("mount images:v1 mnt")
            .fails()
            .contains("chmod 666 /dev/fuse")
    );

    sandbox
        .shell("chmod 666 dev/fuse; chmod 600 source/dir/file")
        .succeeds();
    sandbox.run("build source images:v1").succeeds();
    sandbox.run_as_nobody("mount images:v1 mnt").succeeds();
    assert_eq!(
        sandbox
            .shell("cat mnt/dir/file")
            .uid(NOBODY)
            .gid(NOBODY)
            .succeeds(),
        "content"
    );
    sandbox.run_as_nobody("umount mnt").succeeds();
    assert_eq!(sandbox.mounts().len(), 1);
    assert!(
        sandbox
            .run_as_nobody("mount -w images:v1 mnt")
            .fails()
            .contains("needs root")
    );
}

#[test]
fn a_writable_mount_keeps_its_changes_beside_the_image_as_root() {
    let sandbox = with_image();
    // The upper directory of overlayfs cannot be on overlayfs, as /tmp is in a container.
    let prepare =
        "mount -n -t tmpfs none mnt; mkdir 'mnt/a b,c:d' disk; mount -n -t tmpfs none disk";
    sandbox.shell(prepare).succeeds();
    let dir = "mnt/a b,c:d";
    for (flag, upper) in [
        ("--writable", "mnt/a b,c:d/upper"),
        ("--persist disk/changes", "disk/changes"),
    ] {
        let mount = || sandbox.run(&format!("mount --fuse {flag} images:v1"));
        mount().arg(dir).succeeds();
        assert!(mount().arg(dir).fails().contains("already mounted"));
        assert_eq!(
            sandbox.path(dir).metadata().unwrap().mode(),
            sandbox.path("source").metadata().unwrap().mode()
        );
        sandbox
            .shell("echo ' and more' >> \"$0/dir/file\"")
            .arg(dir)
            .succeeds();
        sandbox.run("umount").arg(dir).succeeds();
        assert_eq!(sandbox.mounts().len(), 2);
        assert_eq!(
            read(&sandbox, &format!("{upper}/dir/file")),
            "content and more\n"
        );

        mount().arg(dir).succeeds();
        assert_eq!(
            read(&sandbox, &format!("{dir}/dir/file")),
            "content and more\n"
        );
        sandbox.run("umount").arg(dir).succeeds();
    }
    let error = sandbox
        .run("mount --fuse -p source/dir/file images:v1")
        .arg(dir)
        .fails();
    assert_eq!(sandbox.mounts().len(), 2, "{error}");
}

#[test]
fn mount_8_works_through_the_helper_in_every_form_as_root() {
    let mut sandbox = Sandbox::new();
    let rfc = fixture("rfc-example", "first_try");
    let store = rfc.unpack();
    fs::create_dir(sandbox.path("sbin")).unwrap();
    symlink(BINARY, sandbox.path("sbin/mount.puzzlefs")).unwrap();
    sandbox.cover("/sbin", "sbin");
    let (dir, mnt) = (store.path().display(), sandbox.path("mnt"));
    let options = "defaults,nofail,nosuid,x-systemd.automount,fuse";
    sandbox.write(
        "fstab",
        format!("{dir}:first_try {} puzzlefs {options} 0 0\n", mnt.display()),
    );
    let run = |script: &str| {
        let mut command = sandbox.shell(script);
        command.env("LIBMOUNT_UTAB", sandbox.path("utab"));
        command
    };

    for script in [
        "mount -T fstab -a; mount -T fstab -a".into(),
        format!("mount -t puzzlefs {dir}:first_try mnt"),
        format!("mount -t puzzlefs -o oci_root_dir={dir},tag=first_try none mnt"),
        format!(
            "mount -t puzzlefs -o oci_root_dir={dir},image_manifest={} none mnt",
            rfc.manifest_digest
        ),
    ] {
        run(&script).succeeds();
        assert_eq!(sandbox.mounts().len(), 1, "{script}");
        assert_eq!(
            sandbox.mounts()[0].contains("nosuid"),
            script.contains("fstab")
        );
        assert!(mnt.join("file2").is_file());
        run("umount mnt").succeeds();
    }
    let failed = run(&format!("mount -t puzzlefs {dir}:other mnt"))
        .output()
        .unwrap();
    assert_eq!(failed.status.code(), Some(32));
    assert!(String::from_utf8_lossy(&failed.stderr).contains("no tag \"other\""));
}
