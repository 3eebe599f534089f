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
