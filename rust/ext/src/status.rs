//! What the operator sees of an extension.

use crate::limits;
use core::fmt;
use puzzlefs_base::Line;

/// Whether an extension takes calls. A trap does not change this: the instance is reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// It does.
    Running,
    /// Its mount has ended.
    Unmounted,
    /// The kill switch was fired. As a policy it denies everything, and as a decoder it fails.
    Killed,
}

/// An extension's state and counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// The name that its signer gave: letters, digits and `._-`. It need not be unique.
    pub name: Line<{ limits::NAME_LEN }>,
    /// Whether it takes calls.
    pub state: State,
    /// Calls of its hooks and callbacks.
    pub calls: u64,
    /// Calls that trapped, misused a host call, or ran out of fuel or time.
    pub traps: u64,
    /// The fuel that all calls spent.
    pub fuel: u64,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Running => "running",
            Self::Unmounted => "unmounted",
            Self::Killed => "killed",
        })
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "name={} state={} calls={} traps={} fuel={}",
            self.name, self.state, self.calls, self.traps, self.fuel
        )
    }
}
