//! A place in the destination that needs one descriptor, however deep it is.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags, fstat, openat};

pub struct Cursor {
    dir: OwnedFd,
    /// The device and inode numbers of the directories above.
    above: Vec<(u64, u64)>,
}

impl Cursor {
    pub fn new(root: &OwnedFd) -> io::Result<Self> {
        Ok(Self {
            dir: root.try_clone()?,
            above: Vec::new(),
        })
    }

    pub fn dir(&self) -> BorrowedFd<'_> {
        self.dir.as_fd()
    }

    pub fn enter(&mut self, name: &[u8]) -> io::Result<()> {
        let child = open_dir(&self.dir, name)?;
        self.above.push(identity(&self.dir)?);
        self.dir = child;
        Ok(())
    }

    /// Goes up, and returns the directory that was left.
    pub fn leave(&mut self) -> io::Result<OwnedFd> {
        let parent = open_dir(&self.dir, b"..")?;
        if self.above.pop() != Some(identity(&parent)?) {
            return Err(io::Error::other("the directory was moved meanwhile"));
        }
        Ok(std::mem::replace(&mut self.dir, parent))
    }
}

pub fn open_dir(parent: impl AsFd, name: &[u8]) -> io::Result<OwnedFd> {
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(openat(parent, name, flags, Mode::empty())?)
}

fn identity(dir: &OwnedFd) -> io::Result<(u64, u64)> {
    fstat(dir)
        .map(|stat| (stat.st_dev, stat.st_ino))
        .map_err(Into::into)
}
