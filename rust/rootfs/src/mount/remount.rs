//! `mount -o remount`, which can change the flags of a mount and nothing else.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use puzzlefs_fuse::SETTINGS_XATTR;
use rustix::fs::{CWD, FsWord};
use rustix::io::Errno;
use rustix::mount::{FsPickFlags, MountFlags, fsconfig_set_flag, fsconfig_set_string, fspick};

use super::options::{Options, Setting};

const FUSE_MAGIC: FsWord = 0x6573_5546;
/// What the mount table shows of any FUSE mount, and mount(8) so passes back.
const SHOWN_BY_FUSE: [&str; 2] = ["user_id", "group_id"];
const LONGEST_XATTR: usize = 64 << 10;

/// Fails if `options` ask for another image, or other checks or extensions, than `dir` has.
pub fn check_remount(dir: &Path, options: &Options) -> Result<()> {
    for setting @ (key, _) in &options.image {
        ensure!(
            SHOWN_BY_FUSE.contains(&key.as_str())
                || has_setting(dir, setting).context("cannot ask the mount for its options")?,
            "a remount cannot change {key:?}; unmount it, and mount it again"
        );
    }
    Ok(())
}

/// Gives the mount the flags that `options` name.
pub fn remount(dir: &Path, options: &Options) -> Result<()> {
    check_remount(dir, options)?;
    let flags = options.flags(MountFlags::empty()) | MountFlags::BIND | MountFlags::RDONLY;
    Ok(rustix::mount::mount_remount(dir, flags, "").map_err(io::Error::from)?)
}

/// A setting as a FUSE server tells it.
pub(super) fn word((key, value): &Setting) -> Vec<u8> {
    let value = value
        .as_ref()
        .map(|value| [b"=", value.as_bytes()].concat());
    [key.as_bytes(), &value.unwrap_or_default()].concat()
}

fn has_setting(dir: &Path, setting: &Setting) -> io::Result<bool> {
    if rustix::fs::statfs(dir)?.f_type == FUSE_MAGIC {
        let mut list = vec![0; LONGEST_XATTR];
        return match rustix::fs::getxattr(dir, SETTINGS_XATTR, &mut list) {
            Ok(len) => Ok(list[..len]
                .split(|&byte| byte == 0)
                .any(|it| it == word(setting))),
            // The server is of a release that does not tell.
            Err(Errno::NODATA) => Ok(true),
            Err(errno) => Err(errno.into()),
        };
    }
    // The driver refuses a setting that it does not have. Nothing is applied.
    let context = fspick(CWD, dir, FsPickFlags::FSPICK_CLOEXEC)?;
    let result = match setting {
        // The driver cannot be asked about a secret, or about what that call cannot take.
        (key, _) if key == "ext_arg" => Ok(()),
        (_, Some(value)) if value.len() > super::kernel::LONGEST_VALUE => Ok(()),
        (key, Some(value)) => {
            fsconfig_set_string(&context, key.as_ref() as &std::ffi::OsStr, value)
        }
        (key, None) => fsconfig_set_flag(&context, key),
    };
    Ok(result.is_ok())
}
