//! Giving a new file its owner, xattrs, mode and time.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use puzzlefs_image::{FileType, Inode, Xattr};
use rustix::fs::{self, AtFlags, Gid, Mode, OFlags, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;
use rustix::process::fchdir;

use super::losses::Losses;

const NO_FOLLOW: AtFlags = AtFlags::SYMLINK_NOFOLLOW;

/// A file that was just made.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    Open(BorrowedFd<'a>),
    /// One that cannot be opened safely, by its directory and name.
    Named(BorrowedFd<'a>, &'a [u8]),
}

impl Node<'_> {
    /// The order matters. A change of owner drops setuid bits and capabilities, and a mode or an
    /// ACL can forbid its owner to set further xattrs.
    pub fn restore(self, inode: Inode<'_>, path: &[u8], losses: &mut Losses) -> io::Result<()> {
        let it = inode.attributes();
        let is_root = rustix::process::geteuid().is_root();
        let owned = is_root && losses.tolerate("owners", path, self.chown(it.uid, it.gid))?;

        let mut xattrs: Vec<_> = inode.xattrs().collect();
        // Where room is short, it goes first to what grants and denies.
        xattrs.sort_by_key(|xattr| match xattr.name {
            name if name.starts_with(b"security.") => 0,
            name if name.starts_with(b"system.") => {
                if is_root {
                    1
                } else {
                    3
                }
            }
            _ => 2,
        });
        for xattr in xattrs {
            // ext4 and btrfs report an inode with no more room for xattrs as a full disk.
            let result = self.set_xattr(xattr).map_err(|errno| match errno {
                Errno::NOSPC if self.has_free_blocks() => Errno::TOOBIG,
                errno => errno,
            });
            losses.tolerate("xattrs", path, result)?;
        }

        let mut mode = Mode::from_raw_mode(it.permissions.into());
        if !owned && it.kind == FileType::File {
            // A program must not run as whoever extracted it.
            let stat = self.stat()?;
            mode.set(
                Mode::SUID,
                mode.contains(Mode::SUID) && stat.st_uid == it.uid,
            );
            mode.set(
                Mode::SGID,
                mode.contains(Mode::SGID) && stat.st_gid == it.gid,
            );
        }
        if it.kind != FileType::Symlink {
            losses.tolerate("modes", path, self.chmod(mode))?;
        }

        let time = Timespec {
            tv_sec: it.mtime.secs,
            tv_nsec: it.mtime.nanos as _,
        };
        let times = Timestamps {
            last_access: time,
            last_modification: time,
        };
        losses
            .tolerate("times", path, self.set_times(&times))
            .map(drop)
    }

    fn has_free_blocks(self) -> bool {
        let (Self::Open(place) | Self::Named(place, _)) = self;
        fs::fstatvfs(place).is_ok_and(|it| it.f_bfree > 0)
    }

    fn stat(self) -> Result<fs::Stat, Errno> {
        match self {
            Self::Open(file) => fs::fstat(file),
            Self::Named(dir, name) => fs::statat(dir, name, NO_FOLLOW),
        }
    }

    fn chown(self, uid: u32, gid: u32) -> Result<(), Errno> {
        let (uid, gid) = (Some(Uid::from_raw(uid)), Some(Gid::from_raw(gid)));
        match self {
            Self::Open(file) => fs::fchown(file, uid, gid),
            Self::Named(dir, name) => fs::chownat(dir, name, uid, gid, NO_FOLLOW),
        }
    }

    fn set_xattr(self, Xattr { name: key, value }: Xattr<'_>) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::fsetxattr(file, key, value, XattrFlags::empty()),
            Self::Named(dir, name) => {
                // There is no `setxattrat` before Linux 6.13.
                let mut path = format!("/proc/self/fd/{}/", dir.as_raw_fd()).into_bytes();
                path.extend(name);
                match fs::lsetxattr(path, key, value, XattrFlags::empty()) {
                    Err(Errno::NOENT) => {}
                    result => return result,
                }
                // Without /proc, the working directory has to move for a moment.
                let here = fs::open(".", OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
                fchdir(dir)?;
                let result = fs::lsetxattr(name, key, value, XattrFlags::empty());
                fchdir(here).and(result)
            }
        }
    }

    fn chmod(self, mode: Mode) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::fchmod(file, mode),
            Self::Named(dir, name) => fs::chmodat(dir, name, mode, AtFlags::empty()),
        }
    }

    fn set_times(self, times: &Timestamps) -> Result<(), Errno> {
        match self {
            Self::Open(file) => fs::futimens(file, times),
            Self::Named(dir, name) => fs::utimensat(dir, name, times, NO_FOLLOW),
        }
    }
}
