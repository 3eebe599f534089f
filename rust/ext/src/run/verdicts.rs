//! The answers that a policy asked to have remembered.
//!
//! Each question has one place in a table, which a later one takes over. Readers take no lock and
//! write nothing, so CPUs that open the same file share the entry's cache line.

use crate::{Request, limits};
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicU32, AtomicU64};
use puzzlefs_base::{OutOfMemory, Vec};

/// All that a remembered answer may depend on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Question {
    ino: u64,
    /// The caller's user and group.
    ids: u64,
    /// The access and the operation. Never 0, so an unused entry answers nothing.
    access: u32,
}

impl Question {
    #[inline]
    pub fn of(request: &dyn Request) -> Self {
        let caller = request.caller();
        Self {
            ino: request.ino(),
            ids: u64::from(caller.uid) << 32 | u64::from(caller.gid),
            access: request.access() as u32 | (request.operation() as u32) << 2,
        }
    }
}

/// What a call has said and seen that decides whether its answer is kept.
#[derive(Default)]
pub(super) struct Memo {
    pub is_wanted: bool,
    /// It looked at something that is no part of a [`Question`], such as the caller's cgroup.
    pub is_particular: bool,
}

#[derive(Default)]
struct Entry {
    /// Odd while the entry is written. A reader that saw it change has a mix of two answers.
    version: AtomicU64,
    ino: AtomicU64,
    ids: AtomicU64,
    access: AtomicU32,
    status: AtomicU32,
}

pub(super) struct Verdicts(Vec<Entry>);

impl Verdicts {
    pub fn new() -> Result<Self, OutOfMemory> {
        Vec::collect((0..limits::VERDICTS).map(|_| Entry::default())).map(Self)
    }

    /// One caller's files lie side by side, so they never displace each other in a small image.
    #[inline]
    fn entry(&self, question: &Question) -> Option<&Entry> {
        let caller = question.ids ^ u64::from(question.access) << 16;
        let start = caller.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        self.0
            .get(start.wrapping_add(question.ino) as usize % limits::VERDICTS)
    }

    #[inline]
    pub fn get(&self, question: &Question) -> Option<i32> {
        let entry = self.entry(question)?;
        let version = entry.version.load(SeqCst);
        let stored = Question {
            ino: entry.ino.load(SeqCst),
            ids: entry.ids.load(SeqCst),
            access: entry.access.load(SeqCst),
        };
        let status = entry.status.load(SeqCst).cast_signed();
        let is_whole = version & 1 == 0 && entry.version.load(SeqCst) == version;
        (is_whole && stored == *question).then_some(status)
    }

    /// Does nothing while another task writes the same entry.
    pub fn put(&self, question: &Question, status: i32) {
        let Some(entry) = self.entry(question) else {
            return;
        };
        let version = entry.version.fetch_or(1, SeqCst);
        if version & 1 == 0 {
            entry.ino.store(question.ino, SeqCst);
            entry.ids.store(question.ids, SeqCst);
            entry.access.store(question.access, SeqCst);
            entry.status.store(status.cast_unsigned(), SeqCst);
            entry.version.store(version.wrapping_add(2), SeqCst);
        }
    }
}
