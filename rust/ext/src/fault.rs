//! How a call can go wrong, and the deadline that each call has.

use crate::{Host, errno};
use core::fmt;
use core::sync::atomic::AtomicU32;
use puzzlefs_base::OutOfMemory;
use puzzlefs_wasm::Trap;

/// Why a call gave no good result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The guest gave this status, which is not 0.
    Refused(i32),
    /// It trapped.
    Trap(Trap),
    /// It broke this rule of the ABI.
    Misuse(&'static str),
    /// It spent all its fuel.
    Fuel,
    /// Its deadline passed.
    Deadline,
    /// The calling task is being killed.
    Signal,
    /// The extension was killed or unmounted.
    Stopped,
    /// An allocation failed.
    OutOfMemory,
}

impl Fault {
    /// The caller's error, which is `failure` if the guest is to blame.
    pub(crate) fn errno(self, failure: i32) -> i32 {
        match self {
            Self::Refused(status) => errno::from_guest(status),
            Self::Signal => errno::EINTR,
            Self::OutOfMemory => errno::ENOMEM,
            _ => failure,
        }
    }

    /// Whether it is counted and logged.
    pub(crate) fn is_trap(self) -> bool {
        matches!(
            self,
            Self::Trap(_) | Self::Misuse(_) | Self::Fuel | Self::Deadline
        )
    }
}

impl From<OutOfMemory> for Fault {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl From<Trap> for Fault {
    fn from(trap: Trap) -> Self {
        match trap {
            Trap::OutOfMemory => Self::OutOfMemory,
            _ => Self::Trap(trap),
        }
    }
}

impl From<puzzlefs_wasm::Error> for Fault {
    fn from(error: puzzlefs_wasm::Error) -> Self {
        match error {
            puzzlefs_wasm::Error::OutOfMemory => Self::OutOfMemory,
            puzzlefs_wasm::Error::Trap(trap) => trap.into(),
            // Imports, exports and memory were checked before, which leaves this.
            _ => Self::Misuse("its tables are too large"),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(status) => write!(f, "it gave error {status}"),
            Self::Trap(trap) => write!(f, "trap: {trap}"),
            Self::Misuse(rule) => f.write_str(rule),
            Self::Fuel => f.write_str("out of fuel (see ext_fuel)"),
            Self::Deadline => f.write_str("past its deadline (see ext_deadline)"),
            Self::Signal => f.write_str("interrupted"),
            Self::Stopped => f.write_str("the extension was stopped"),
            Self::OutOfMemory => OutOfMemory.fmt(f),
        }
    }
}

/// The end of a call's time. It starts when it is first looked at, which is after the first slice
/// or before the first sleep, so a short call never reads the clock.
pub(crate) struct Deadline {
    length_ms: u32,
    end_ns: Option<u64>,
}

pub(crate) fn nanoseconds(milliseconds: u32) -> u64 {
    u64::from(milliseconds).saturating_mul(1_000_000)
}

impl Deadline {
    #[inline]
    pub fn new(length_ms: u32) -> Self {
        Self {
            length_ms,
            end_ns: None,
        }
    }

    /// The nanoseconds that are left.
    pub fn left(&mut self, host: &dyn Host) -> Result<u64, Fault> {
        let now = host.now_ns();
        let end = now.saturating_add(nanoseconds(self.length_ms));
        match self.end_ns.get_or_insert(end).saturating_sub(now) {
            0 => Err(Fault::Deadline),
            left => Ok(left),
        }
    }

    /// Sleeps while `word` holds `seen`, but not past the deadline or for more than `most_ns`.
    pub fn sleep(
        &mut self,
        host: &dyn Host,
        word: &AtomicU32,
        seen: u32,
        most_ns: u64,
    ) -> Result<(), Fault> {
        match host.wait(word, seen, self.left(host)?.min(most_ns)) {
            true => Ok(()),
            false => Err(Fault::Signal),
        }
    }
}
