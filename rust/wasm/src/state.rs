//! The states of an instance.

/// What an instance can do now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Its start function has yet to run: see [`Store::begin_start`](crate::Store::begin_start).
    Unstarted,
    /// It takes calls, and none is in flight.
    Ready,
    /// It has calls in flight, and takes more.
    Yielded,
    /// A call trapped, so its memory may be inconsistent.
    Faulted,
    /// A call was killed, cancelled or ended by the host, with the same consequence.
    Terminated,
}
