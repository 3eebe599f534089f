//! What a policy is asked.

use crate::{Buffer, is_under, sys};
use core::cell::{Cell, UnsafeCell};

/// Why a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// To read it, or to list a directory.
    Read,
    /// To execute it.
    Exec,
}

/// What is done. A policy is asked only about opens, unless it calls [`ask_about`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Opening a file or directory.
    Open,
    /// Passing a name that exists, on the way to anything. [`Errno::NOENT`](crate::Errno::NOENT)
    /// hides it.
    Lookup,
    /// Showing a name in a listing. Any error leaves it out.
    List,
    /// Reading attributes.
    Stat,
    /// Reading or following a symbolic link.
    ReadLink,
    /// Reading an xattr that exists, or showing its name in a list.
    Xattr,
}

/// In [`check_mount!`](crate::check_mount): has the policy asked about this too. `Lookup` and
/// `List` each bring the other along.
pub fn ask_about(operation: Operation) {
    sys::ask_about(operation as u32);
}

/// A kind of namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "namespaces(7) has them")]
pub enum Namespace {
    Mount = 11,
    Pid,
    User,
    Net,
    Uts,
    Ipc,
    Cgroup,
}

/// One operation. Each detail is fetched from the host when it is asked for.
pub struct Request {
    path: UnsafeCell<Buffer>,
    fetched: Cell<bool>,
}

macro_rules! fields {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $number:literal,)*) => {$(
        $(#[$doc])*
        #[inline]
        pub fn $name(&self) -> $type {
            sys::request($number) as $type
        }
    )*};
}

impl Request {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            path: UnsafeCell::new(Buffer::new()),
            fetched: Cell::new(false),
        }
    }

    /// The file's path within the image. It starts with `/`, and has no symbolic link, `.` or `..`.
    pub fn path(&self) -> &[u8] {
        if !self.fetched.replace(true) {
            // SAFETY: no reference to the buffer was given out yet, and the host writes within
            // the room, as `fill` demands.
            unsafe { (*self.path.get()).fill(|to, room| sys::request_path(to, room)) };
        }
        // SAFETY: the buffer is never written again.
        unsafe { &*self.path.get() }
    }

    /// Whether the file is `path`, or lies beneath it. The two are compared as bytes, so give a
    /// `path` from the mounter to [`check_path`](crate::check_path) first.
    pub fn is_under(&self, path: &[u8]) -> bool {
        is_under(self.path(), path)
    }

    /// Lets the host repeat this call's answer for the same file, operation, kind of access, user
    /// and group. If the answer depends on the path, demand [`has_one_path`](Self::has_one_path).
    ///
    /// It has no effect in a call that learns more of the caller, or the name of an xattr.
    pub fn remember(&self) {
        sys::remember();
    }

    /// Whether no hard link gives the file another path.
    pub fn has_one_path(&self) -> bool {
        self.nlink() == 1 || self.mode() >> 12 == 0o04
    }

    /// What is done.
    #[inline]
    pub fn operation(&self) -> Operation {
        match sys::request(10) {
            1 => Operation::Lookup,
            2 => Operation::List,
            3 => Operation::Stat,
            4 => Operation::ReadLink,
            5 => Operation::Xattr,
            _ => Operation::Open,
        }
    }

    /// The path of the caller's cgroup, such as `/system.slice/cron.service`.
    pub fn caller_cgroup<'a>(&self, buffer: &'a mut Buffer) -> &'a [u8] {
        text(0, buffer)
    }

    /// The name of the caller's command, of at most 15 bytes. A process can choose its own.
    pub fn caller_command<'a>(&self, buffer: &'a mut Buffer) -> &'a [u8] {
        text(1, buffer)
    }

    /// The number of one of the caller's namespaces, as in `/proc/PID/ns`.
    pub fn caller_namespace(&self, kind: Namespace) -> u64 {
        sys::request(kind as u32)
    }

    /// The name of the xattr. It is empty for other operations.
    pub fn xattr<'a>(&self, buffer: &'a mut Buffer) -> &'a [u8] {
        text(2, buffer)
    }

    /// Why the file is opened. Every other operation is a read.
    #[inline]
    pub fn access(&self) -> Access {
        match sys::request(0) {
            2 => Access::Exec,
            _ => Access::Read,
        }
    }

    fields! {
        /// The user as whom the caller opens files.
        caller_uid: u32 = 1,
        /// The group as which the caller opens files.
        caller_gid: u32 = 2,
        /// The caller's thread.
        caller_pid: u32 = 3,
        /// The file's inode number, which its hard links share.
        ino: u64 = 4,
        /// The file's type and permissions, as in `st_mode`.
        mode: u32 = 5,
        /// The file's owner.
        uid: u32 = 6,
        /// The file's group.
        gid: u32 = 7,
        /// The file's length.
        size: u64 = 8,
        /// The number of the file's names.
        nlink: u32 = 9,
    }
}

fn text(field: u32, buffer: &mut Buffer) -> &[u8] {
    // SAFETY: the host writes within the room, as `fill` demands.
    unsafe { buffer.fill(|to, room| sys::request_text(field, to, room)) };
    buffer
}
