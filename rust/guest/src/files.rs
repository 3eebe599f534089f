//! Files, for `generate` and `check_mount`.

use crate::{Errno, sys};

/// Reads the image's file `path` from `offset` into `buffer`.
///
/// Gives the number of bytes from `offset` to the file's end, which may be more than were read.
pub fn read_file(path: &[u8], offset: u64, buffer: &mut [u8]) -> Result<u64, Errno> {
    let (to, room) = (buffer.as_mut_ptr(), buffer.len());
    // SAFETY: the host writes within the room.
    let result = unsafe { sys::file_read(path.as_ptr(), path.len(), offset, to, room) };
    u64::try_from(result).map_err(|_| Errno(-result as i32))
}

/// What the image stores about a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    /// Its inode number.
    pub ino: u64,
    /// Its length.
    pub size: u64,
    /// Its type and permissions, as in `st_mode`.
    pub mode: u32,
    /// The number of its names.
    pub nlink: u32,
    /// Its owner.
    pub uid: u32,
    /// Its group.
    pub gid: u32,
}

impl Stat {
    /// Whether it is a regular file.
    pub fn is_file(&self) -> bool {
        self.mode >> 12 == 0o10
    }

    /// Whether it is a directory.
    pub fn is_directory(&self) -> bool {
        self.mode >> 12 == 0o04
    }

    /// Whether it is a symbolic link.
    pub fn is_symlink(&self) -> bool {
        self.mode >> 12 == 0o12
    }
}

/// Finds a file of the image, following all symbolic links.
pub fn stat(path: &[u8]) -> Result<Stat, Errno> {
    find(path, true)
}

/// Like [`stat`], but a symbolic link at the path's end is not followed.
pub fn lstat(path: &[u8]) -> Result<Stat, Errno> {
    find(path, false)
}

fn find(path: &[u8], follow: bool) -> Result<Stat, Errno> {
    let mut words = [0; 4];
    // SAFETY: the host writes exactly these four words.
    let status = unsafe { sys::file_stat(path.as_ptr(), path.len(), follow.into(), &mut words) };
    let [ino, size, kind, owner] = words;
    match status {
        0 => Ok(Stat {
            ino,
            size,
            mode: kind as u32,
            nlink: (kind >> 32) as u32,
            uid: owner as u32,
            gid: (owner >> 32) as u32,
        }),
        error => Err(Errno(-error)),
    }
}

/// A generated file while it is written.
pub struct File(());

impl File {
    /// Makes the file `path`, with the permissions `mode` and the owner `(uid, gid)`, and lets
    /// `fill` write it. Calls must not nest. A mode above `0o777` fails the mount.
    pub fn create<T>(
        path: &[u8],
        mode: u32,
        (uid, gid): (u32, u32),
        fill: impl FnOnce(&mut Self) -> T,
    ) -> T {
        sys::file_create(path.as_ptr(), path.len(), mode, uid, gid);
        fill(&mut Self(()))
    }

    /// Appends `data`. Too much of it fails the mount.
    pub fn write(&mut self, data: &[u8]) {
        sys::file_write(data.as_ptr(), data.len());
    }
}
