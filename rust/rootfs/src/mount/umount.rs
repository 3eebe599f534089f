//! Unmounting.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::{kernel, overlay, table};

const IN_USE: &str = "it is in use; leave it and close its files, or pass --lazy";

/// Unmounts an image and its overlay, however it was mounted. With `lazy`, even if it is in use.
pub fn unmount(dir: &Path, lazy: bool) -> Result<()> {
    let dir = resolve(dir)?;
    let lower = dir.join(overlay::LOWER);
    let mounts = table::mounts()?;
    let kind_at = |point: &Path| Some(&*mounts.iter().rfind(|it| it.point == point)?.kind);
    let has_lower = kind_at(&lower).is_some_and(may_be_image);
    match kind_at(&dir) {
        Some(kind) if may_be_image(kind) => unmount_one(&dir, lazy),
        Some("overlay") if has_lower => {
            unmount_one(&dir, lazy).and_then(|()| unmount_one(&lower, lazy))
        }
        // What umount(8) leaves of a writable mount.
        _ if has_lower => unmount_one(&lower, lazy),
        Some(kind) => bail!("it is a mount of {kind}, not of PuzzleFS; use umount(8)"),
        None => bail!("nothing is mounted there"),
    }
}

fn unmount_one(dir: &Path, lazy: bool) -> Result<()> {
    let mut flags = UnmountFlags::NOFOLLOW;
    flags.set(UnmountFlags::DETACH, lazy);
    match rustix::mount::unmount(dir, flags) {
        Ok(()) => Ok(()),
        Err(Errno::PERM) => unmount_as_user(dir, lazy),
        Err(Errno::BUSY) => bail!(IN_USE),
        Err(errno) => Err(io::Error::from(errno).into()),
    }
}

fn unmount_as_user(dir: &Path, lazy: bool) -> Result<()> {
    let flags = if lazy { "-uz" } else { "-u" };
    let run = |program| Command::new(program).args([flags, "--"]).arg(dir).output();
    let output = run("fusermount3")
        .or_else(|_| run("fusermount"))
        .context("it takes root, or fusermount3 from the fuse3 package")?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(!said.trim_end().ends_with("resource busy"), IN_USE);
    ensure!(output.status.success(), "{}", said.trim_end());
    Ok(())
}

/// Upstream's mounts have the bare type `fuse`.
fn may_be_image(kind: &str) -> bool {
    matches!(kind, kernel::FILE_SYSTEM | "fuse.puzzlefs" | "fuse")
}

/// The path as the mount table has it, even if the mount's server is dead.
fn resolve(dir: &Path) -> Result<PathBuf> {
    let dir = std::path::absolute(dir)?;
    match (dir.canonicalize(), dir.parent(), dir.file_name()) {
        (Err(error), Some(parent), Some(name)) if error.kind() != io::ErrorKind::NotFound => {
            Ok(parent.canonicalize()?.join(name))
        }
        (resolved, ..) => Ok(resolved?),
    }
}
