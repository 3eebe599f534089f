//! The Linux error numbers that extensions cause.

#![allow(missing_docs, reason = "errno(3) has them")]

pub const EPERM: i32 = 1;
pub const ENOENT: i32 = 2;
pub const EINTR: i32 = 4;
pub const EIO: i32 = 5;
pub const ENOEXEC: i32 = 8;
pub const ENOMEM: i32 = 12;
pub const EACCES: i32 = 13;
pub const EISDIR: i32 = 21;
pub const EINVAL: i32 = 22;
pub const EFBIG: i32 = 27;
pub const ENOSPC: i32 = 28;
pub const ENAMETOOLONG: i32 = 36;
pub const EOPNOTSUPP: i32 = 95;
pub const ENOKEY: i32 = 126;
pub const EKEYEXPIRED: i32 = 127;
pub const EKEYREJECTED: i32 = 129;

/// The error that a caller gets when a guest gives `status`, which is not 0.
///
/// Some numbers are orders to the kernel, not errors: it retries on `ECHILD` and `ESTALE`, and
/// after an `ENOSYS` from FUSE it allows every open without asking.
pub fn from_guest(status: i32) -> i32 {
    const ECHILD: i32 = 10;
    const ENOSYS: i32 = 38;
    const ESTALE: i32 = 116;
    const EHWPOISON: i32 = 133;
    match status {
        ECHILD | ENOSYS | ESTALE => EACCES,
        EPERM..=EHWPOISON => status,
        _ => EACCES,
    }
}
