//! What Linux would not let this user, or this file system, keep.

use std::collections::BTreeMap;
use std::io;

use rustix::io::Errno;

use super::Observer;
use crate::text::Text;

/// For each kind of loss, its first path and cause, and how often it happened.
#[derive(Default)]
pub struct Losses(BTreeMap<&'static str, (String, u64)>);

impl Losses {
    /// Says whether a call worked. A refusal is noted; other failures, such as a full disk, are errors.
    pub fn tolerate(
        &mut self,
        what: &'static str,
        path: &[u8],
        result: Result<(), Errno>,
    ) -> io::Result<bool> {
        match result {
            Ok(()) => Ok(true),
            Err(
                errno @ (Errno::PERM
                | Errno::ACCESS
                | Errno::NOTSUP
                | Errno::INVAL
                | Errno::RANGE
                | Errno::ROFS
                | Errno::XDEV
                | Errno::MLINK
                | Errno::TOOBIG),
            ) => {
                let first = || (format!("{}: {}", Text(path), io::Error::from(errno)), 0);
                self.0.entry(what).or_insert_with(first).1 += 1;
                Ok(false)
            }
            Err(errno) => Err(errno.into()),
        }
    }

    pub fn report(&self, observer: &dyn Observer) {
        for (what, (first, count)) in &self.0 {
            observer.warn(format_args!("{what} not restored: {count}, first {first}"));
        }
    }
}

/// Whether a failure is about one name, so that the others can still be made: a mount point, a
/// read-only mount or an immutable file is in the way, or the file system cannot hold this one.
pub fn spares_other_names(error: &io::Error) -> bool {
    const CAUSES: [Errno; 10] = [
        Errno::BUSY,
        Errno::ROFS,
        Errno::PERM,
        Errno::ACCESS,
        Errno::NOTEMPTY,
        Errno::NAMETOOLONG,
        Errno::INVAL,
        Errno::ILSEQ,
        Errno::FBIG,
        Errno::MLINK,
    ];
    Errno::from_io_error(error).is_some_and(|errno| CAUSES.contains(&errno))
}
