//! The directories and regular files of this machine.

use std::{
    ffi::OsStr,
    fs::File,
    io::Seek,
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::ffi::OsStrExt,
    },
    path::{Path, PathBuf},
};

use puzzlefs_format::Timestamp;
use rustix::{
    fs::{self, Mode, OFlags, SeekFrom},
    io::Errno,
};

use crate::{Result, chunker::Chunker, error::invalid};

const PATH_MAX: usize = 4096;

/// An open directory of the source.
pub struct HostDir {
    pub fd: OwnedFd,
    pub path: PathBuf,
}

impl HostDir {
    /// Opens a directory below `root`, however long its path is.
    pub fn open(root: &Path, relative: &[u8]) -> Result<Self> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let mut fd = fs::open(root, flags, Mode::empty())?;
        let mut rest = relative;
        while !rest.is_empty() {
            let slash = |part: &[u8]| part.iter().rposition(|&byte| byte == b'/');
            let len = rest.get(..PATH_MAX).and_then(slash).unwrap_or(rest.len());
            fd = fs::openat(&fd, &rest[..len], flags | OFlags::NOFOLLOW, Mode::empty())?;
            rest = rest.get(len + 1..).unwrap_or_default();
        }
        let path = root.join(OsStr::from_bytes(relative));
        Ok(Self { fd, path })
    }

    pub fn names(&self) -> Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        for entry in fs::Dir::new(self.fd.try_clone()?)? {
            let name = entry?.file_name().to_bytes().to_vec();
            if name != b"." && name != b".." {
                names.push(name);
            }
        }
        Ok(names)
    }

    /// A path for the xattr calls, which take no directory.
    pub fn short_path(&self, name: &[u8]) -> PathBuf {
        let name = OsStr::from_bytes(name);
        if self.path.as_os_str().len() + name.len() + 1 < PATH_MAX {
            self.path.join(name)
        } else {
            Path::new(&format!("/proc/self/fd/{}", self.fd.as_raw_fd())).join(name)
        }
    }
}

/// A regular file as the scan saw it.
pub struct HostFile {
    pub size: u64,
    inode: u64,
    mtime: Timestamp,
    is_sparse: bool,
}

impl HostFile {
    pub fn new(stat: &fs::Stat) -> Self {
        Self {
            size: stat.st_size as _,
            inode: stat.st_ino as _,
            mtime: mtime(stat),
            is_sparse: (stat.st_blocks as u64) < stat.st_size as u64 / 512,
        }
    }

    /// Feeds the file to the chunker, and fails if it is no longer what the scan saw.
    pub fn copy(&self, directory: &HostDir, name: &[u8], chunker: &mut Chunker<'_>) -> Result<()> {
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = File::from(fs::openat(&directory.fd, name, flags, Mode::empty())?);
        let fed = match self.is_sparse {
            true => chunker.file(self.size, |chunker| copy_sparse(&file, self.size, chunker)),
            false => chunker.feed(&file, self.size),
        };
        let now = Self::new(&fs::fstat(&file)?);
        if (now.size, now.inode, now.mtime) != (self.size, self.inode, self.mtime) {
            return Err(invalid!(
                "it changed during the build; build from a tree at rest"
            ));
        }
        fed
    }
}

pub fn mtime(stat: &fs::Stat) -> Timestamp {
    Timestamp {
        secs: stat.st_mtime as _,
        nanos: stat.st_mtime_nsec as _,
    }
}

/// Reads only the data of a file. Where the file system cannot tell, the rest is data.
fn copy_sparse(mut file: &File, size: u64, chunker: &mut Chunker<'_>) -> Result<()> {
    let mut position = 0;
    while position < size {
        let start = match fs::seek(file, SeekFrom::Data(position)) {
            Ok(start) => start.clamp(position, size),
            Err(Errno::NXIO) => size,
            Err(_) => position,
        };
        let end = fs::seek(file, SeekFrom::Hole(start)).ok();
        let end = end
            .filter(|&end| end > start)
            .map_or(size, |end| end.min(size));
        chunker.append_zeros(start - position)?;
        file.seek(std::io::SeekFrom::Start(start))?;
        chunker.append(file, end - start)?;
        position = end;
    }
    Ok(())
}
