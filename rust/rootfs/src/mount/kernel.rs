//! Mounting with the kernel driver.

use std::ffi::{CString, OsStr};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use puzzlefs_store::Hold;
use rustix::fs::CWD;
use rustix::io::Errno;
use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, MountFlags, MoveMountFlags, fsconfig_create,
    fsconfig_set_flag, fsconfig_set_string, fsmount, fsopen, move_mount,
};

use super::options::Setting;
use super::plan::Plan;

/// The type that the mount table shows.
pub const FILE_SYSTEM: &str = "puzzlefs";
/// The longest string that `fsconfig` takes.
pub(super) const LONGEST_VALUE: usize = 255;
/// `mount(2)` silently cuts its options off at the end of a page.
const LONGEST_LIST: usize = 4095;

/// Starts a mount. The kernel loads the module for this if it is installed.
pub fn open() -> Result<OwnedFd> {
    ensure!(
        !in_user_namespace(),
        "the kernel driver cannot mount in a user namespace; use --fuse"
    );
    match fsopen(FILE_SYSTEM, FsOpenFlags::FSOPEN_CLOEXEC) {
        Ok(context) => Ok(context),
        Err(Errno::NODEV) => {
            bail!("this kernel has no puzzlefs driver; load puzzlefs.ko, or use --fuse")
        }
        Err(Errno::PERM) => bail!("only root may use the kernel driver; use sudo or --fuse"),
        Err(errno) => Err(io::Error::from(errno)).context("cannot use the kernel driver"),
    }
}

/// Whether this process is outside the initial user namespace, which maps every id to itself.
pub fn in_user_namespace() -> bool {
    std::fs::read_to_string("/proc/self/uid_map")
        .is_ok_and(|map| !map.split_whitespace().eq(["0", "0", "4294967295"]))
}

/// Finishes the mount that [`open`] started.
pub fn mount(plan: &Plan, context: OwnedFd) -> Result<()> {
    // Once it is mounted, garbage collection finds the image in sysfs.
    let _hold = Hold::begin(OsStr::from_bytes(plan.parsed.target()?.dir).as_ref());
    let values = settings(plan).filter_map(|(_, value)| value.as_ref());
    if values
        .chain([&plan.source])
        .any(|value| value.len() > LONGEST_VALUE)
    {
        return mount_with_long_values(plan);
    }
    configure_and_attach(plan, &context).map_err(|errno| match messages(&context) {
        messages if messages.is_empty() => io::Error::from(errno).into(),
        messages => anyhow!(messages.join("; ")),
    })
}

fn settings(plan: &Plan) -> impl Iterator<Item = &Setting> {
    plan.options.labels.iter().chain(&plan.options.image)
}

fn configure_and_attach(plan: &Plan, context: &OwnedFd) -> Result<(), Errno> {
    fsconfig_set_string(context, "source", &plan.source)?;
    fsconfig_set_flag(context, "ro")?;
    for (key, value) in settings(plan) {
        match value {
            Some(value) => fsconfig_set_string(context, OsStr::new(key), value)?,
            None => fsconfig_set_flag(context, key)?,
        }
    }
    fsconfig_create(context)?;
    let mut attributes = MountAttrFlags::MOUNT_ATTR_RDONLY;
    for (flag, attribute) in [
        (MountFlags::NOSUID, MountAttrFlags::MOUNT_ATTR_NOSUID),
        (MountFlags::NODEV, MountAttrFlags::MOUNT_ATTR_NODEV),
        (MountFlags::NOEXEC, MountAttrFlags::MOUNT_ATTR_NOEXEC),
    ] {
        attributes.set(attribute, plan.flags.contains(flag));
    }
    let mount = fsmount(context, FsMountFlags::FSMOUNT_CLOEXEC, attributes)?;
    move_mount(
        mount,
        "",
        CWD,
        &plan.target,
        MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH,
    )
}

/// What the driver logged for this mount. Each read gives one line, after a letter for its level.
fn messages(context: &OwnedFd) -> Vec<String> {
    let mut buffer = [0; 4096];
    std::iter::from_fn(|| {
        let length = rustix::io::read(context, &mut buffer).ok()?;
        let line = String::from_utf8_lossy(buffer[..length].get(2..)?);
        Some(line.trim_start_matches("puzzlefs: ").trim_end().to_owned())
    })
    .collect()
}

/// The old system call takes longer values, but reports its causes only to the kernel's log.
fn mount_with_long_values(plan: &Plan) -> Result<()> {
    let mut words = Vec::new();
    for (key, value) in settings(plan) {
        let mut word = key.as_bytes().to_vec();
        if let Some(value) = value.as_deref().map(OsStrExt::as_bytes) {
            ensure!(
                !value.contains(&b','),
                "option {key} has a comma beside a long path; use --fuse"
            );
            word.push(b'=');
            word.extend(value);
        }
        words.push(word);
    }
    let list = CString::new(words.join(&b','))?;
    ensure!(
        list.count_bytes() <= LONGEST_LIST,
        "the options are too long for the kernel; use --fuse"
    );
    let flags = plan.flags | MountFlags::RDONLY;
    rustix::mount::mount(&plan.source, &plan.target, FILE_SYSTEM, flags, &*list)
        .map_err(|errno| anyhow!("{}; `dmesg` shows the cause", io::Error::from(errno)))
}
