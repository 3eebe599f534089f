//! What a policy is asked.

use crate::{Buffer, sys};
use core::cell::{Cell, UnsafeCell};

/// Why a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// To read it, or to list a directory.
    Read,
    /// To execute it.
    Exec,
}

/// One open. Each detail is fetched from the host when it is asked for.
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
        let rest = self
            .path()
            .strip_prefix(path.strip_suffix(b"/").unwrap_or(path));
        !path.is_empty() && matches!(rest, Some([] | [b'/', ..]))
    }

    /// Lets the host repeat this call's answer for the same file, kind of access, user and group,
    /// without asking. If the answer depends on the path, demand [`has_one_path`](Self::has_one_path).
    pub fn remember(&self) {
        sys::remember();
    }

    /// Whether no hard link gives the file another path.
    pub fn has_one_path(&self) -> bool {
        self.nlink() == 1 || self.mode() >> 12 == 0o04
    }

    /// Why the file is opened.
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
