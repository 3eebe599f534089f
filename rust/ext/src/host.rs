//! What extensions need from the kernel or FUSE, and from the image.

use core::fmt;
use core::sync::atomic::AtomicU32;

/// The system beneath one mount.
pub trait Host: Send + Sync {
    /// The time on a monotonic clock.
    fn now_ns(&self) -> u64;

    /// The seconds since 1970. Without them, a grant that can expire is refused.
    fn unix_time(&self) -> Option<u64> {
        None
    }

    /// Reads a file of the host's administrator, or gives a positive error number: `EFBIG` if it
    /// has more than `_max_len` bytes, and `EINVAL` if it is empty or not regular.
    fn read_host_file(&self, _path: &str, _max_len: usize) -> Result<puzzlefs_base::Vec<u8>, i32> {
        Err(crate::errno::ENOENT)
    }

    /// Sleeps while `word` holds `expected`, for at most `timeout_ns`. It may return early.
    ///
    /// Returns false if the task is being killed.
    fn wait(&self, word: &AtomicU32, expected: u32, timeout_ns: u64) -> bool;

    /// Ends every [`wait`](Self::wait) on `word`, which has just changed.
    fn wake(&self, word: &AtomicU32);

    /// Logs a line. It is printable ASCII, and its rate is already limited.
    fn log(&self, line: fmt::Arguments<'_>);

    /// Asks for one call of `run_timers` at the time `at_ns`, in place of any asked for before.
    ///
    /// Calls never overlap, and none comes before the first `run_timers` or after `unmount`.
    fn arm_timer(&self, at_ns: u64);

    /// The number of CPUs.
    fn cpus(&self) -> usize;

    /// The caller's CPU. It is only a hint, which keeps an instance in one CPU's cache.
    fn cpu(&self) -> usize;
}

/// Why a file is opened. Guests see these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// To read it, or to list a directory.
    Read = 1,
    /// To execute it.
    Exec = 2,
}

/// What a policy is asked about. Guests see these numbers, and only opens unless they ask for more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Opening a file or directory.
    Open = 0,
    /// Passing a name that exists, on the way to anything.
    Lookup = 1,
    /// Showing a name in a listing.
    List = 2,
    /// Reading attributes.
    Stat = 3,
    /// Reading or following a symlink.
    ReadLink = 4,
    /// Reading an xattr that exists, or showing its name in a list.
    Xattr = 5,
}

impl Operation {
    /// Its place in a set of operations. A name is hidden from lookups and listings together.
    #[inline]
    pub const fn bit(self) -> u32 {
        match self {
            Self::Open => 1,
            Self::Lookup | Self::List => 2,
            Self::Stat => 4,
            Self::ReadLink => 8,
            Self::Xattr => 16,
        }
    }
}

/// A kind of namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "namespaces(7) has them")]
pub enum Namespace {
    Mount,
    Pid,
    User,
    Net,
    Uts,
    Ipc,
    Cgroup,
}

/// Who opens a file, in the mounter's namespaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Caller {
    /// The file-system user.
    pub uid: u32,
    /// The file-system group.
    pub gid: u32,
    /// The thread.
    pub pid: u32,
}

/// One operation. A method is called only if a policy asks for its answer.
pub trait Request {
    /// What is done.
    fn operation(&self) -> Operation {
        Operation::Open
    }

    /// Why the file is opened. Every other operation is a read.
    fn access(&self) -> Access;

    /// The file's inode number.
    fn ino(&self) -> u64;

    /// Who opens it.
    fn caller(&self) -> Caller;

    /// Its path from the image's root, written anywhere in `buffer`; `None` if it does not fit.
    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]>;

    /// The name of the xattr, if it is about one.
    fn xattr(&self) -> Option<&[u8]> {
        None
    }

    /// The path of the caller's cgroup in the unified hierarchy, if it is known and fits.
    fn cgroup<'a>(&self, _buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        None
    }

    /// The name of the caller's command, if it is known.
    fn command<'a>(&self, _buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        None
    }

    /// The inode number of one of the caller's namespaces, if it is known.
    fn namespace(&self, _kind: Namespace) -> Option<u64> {
        None
    }
}

/// What a policy can know of an inode, as the image stores it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// The type and permissions, as in `st_mode`.
    pub mode: u32,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The number of names.
    pub nlink: u32,
    /// The length.
    pub size: u64,
}

/// The image's inodes, for a policy.
pub trait Inodes {
    /// The attributes of an inode, if it exists.
    fn attributes(&self, ino: u64) -> Option<Attributes>;
}

/// What a path leads to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FileStat {
    /// Its inode number.
    pub ino: u64,
    /// Its attributes.
    pub attributes: Attributes,
}

/// The image's files, for `generate` and `check_mount`.
pub trait Files {
    /// Reads from `offset` until `buffer` is full or the file ends, and gives the file's length,
    /// or a positive error number.
    fn read(&mut self, path: &[u8], offset: u64, buffer: &mut [u8]) -> Result<u64, i32>;

    /// Finds a path, or gives a positive error number. `follow` is about a symlink at its end.
    fn stat(&self, _path: &[u8], _follow: bool) -> Result<FileStat, i32> {
        Err(crate::errno::EOPNOTSUPP)
    }
}
