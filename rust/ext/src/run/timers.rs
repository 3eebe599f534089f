//! The timers of each extension, and the one alarm of their mount.

use crate::fault::{Fault, nanoseconds};
use crate::{Host, limits};
use puzzlefs_base::{Mutex, OutOfMemory, mutex};

pub(super) const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy)]
struct Timer {
    due_ns: u64,
    period_ms: u32,
}

/// The timers of one instance.
#[derive(Default)]
pub(super) struct Timers {
    timers: [Option<Timer>; limits::TIMERS],
    /// No timer runs before this. It outlasts a reset, so that trapping gains nothing.
    rest_until_ns: u64,
    /// Whether the alarm has yet to hear of a change.
    pub changed: bool,
}

impl Timers {
    pub fn set(&mut self, id: u32, now: u64, delay_ms: u32, period_ms: u32) -> Result<(), Fault> {
        let due_ns = now.saturating_add(nanoseconds(delay_ms));
        *self.timer(id)? = Some(Timer { due_ns, period_ms });
        Ok(())
    }

    pub fn cancel(&mut self, id: u32) -> Result<(), Fault> {
        *self.timer(id)? = None;
        Ok(())
    }

    fn timer(&mut self, id: u32) -> Result<&mut Option<Timer>, Fault> {
        self.changed = true;
        let timer = self.timers.get_mut(id as usize);
        timer.ok_or(Fault::Misuse("a timer's id must be below 8"))
    }

    pub fn clear(&mut self) {
        self.changed |= self.next() != NEVER;
        self.timers = Default::default();
    }

    /// When a timer is next to run.
    pub fn next(&self) -> u64 {
        let due = self.timers.iter().flatten().map(|timer| timer.due_ns).min();
        due.unwrap_or(NEVER).max(self.rest_until_ns)
    }

    /// Says whether the timer `id` is to run now, and if so moves it on. Missed periods are skipped.
    pub fn expire(&mut self, id: u32, now: u64) -> bool {
        let Ok(slot) = self.timer(id) else {
            return false;
        };
        let Some(Timer { due_ns, period_ms }) = slot.take_if(|timer| timer.due_ns <= now) else {
            return false;
        };
        if period_ms != 0 {
            let after = |time: u64| time.saturating_add(nanoseconds(period_ms));
            let due_ns = after(if after(due_ns) > now { due_ns } else { now });
            *slot = Some(Timer { due_ns, period_ms });
        }
        true
    }

    /// Pauses all timers in proportion to the fuel that they spent, so that they cannot fill a CPU.
    pub fn rest(&mut self, now: u64, fuel: u64) {
        let pause = fuel.saturating_mul(limits::TIMER_REST_NS_PER_FUEL);
        self.rest_until_ns = now
            .saturating_add(pause)
            .saturating_add(limits::TIMER_REST_NS);
        self.changed = true;
    }
}

/// An extension's place among those of its mount, and how many had that place before it.
#[derive(Clone, Copy)]
pub(super) struct Seat {
    pub index: usize,
    pub turn: u64,
}

/// Keeps the host's timer set to the earliest of all extensions' timers.
pub(super) struct Alarm(Mutex<Schedule>);

struct Schedule {
    due_ns: [u64; limits::EXTENSIONS],
    /// An extension that has yet to take its place, or has left it, is not heard.
    turns: [u64; limits::EXTENSIONS],
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The host cannot take calls yet, or is about to be told anyway.
    Held,
    /// The host's timer is set to this time.
    Armed(u64),
    Stopped,
}

impl Alarm {
    pub fn new() -> Result<Self, OutOfMemory> {
        let schedule = Schedule {
            due_ns: [NEVER; _],
            turns: [0; _],
            phase: Phase::Held,
        };
        mutex!(schedule).map(Self)
    }

    /// Records when an extension is next due. A timer that is armed too early is left alone: it
    /// finds nothing to do, and is armed anew.
    pub fn set(&self, host: &dyn Host, seat: Seat, due_ns: u64) {
        let mut schedule = self.0.lock();
        if schedule.turns.get(seat.index) != Some(&seat.turn) {
            return;
        }
        if let Some(slot) = schedule.due_ns.get_mut(seat.index) {
            *slot = due_ns;
        }
        if matches!(schedule.phase, Phase::Armed(at) if due_ns < at) {
            schedule.arm(host);
        }
    }

    /// Hears a successor from now on. It is due at once, and then tells when it really is.
    pub fn hand_over(&self, host: &dyn Host, seat: Seat) {
        if let Some(turn) = self.0.lock().turns.get_mut(seat.index) {
            *turn = seat.turn;
        }
        self.set(host, seat, 0);
    }

    /// Lets `run` serve each extension that is due, and then arms the host's timer again.
    pub fn ring(&self, host: &dyn Host, run: impl FnMut(usize)) {
        let due_ns = {
            let mut schedule = self.0.lock();
            if schedule.phase == Phase::Stopped {
                return;
            }
            schedule.phase = Phase::Held;
            schedule.due_ns
        };
        let now = host.now_ns();
        let due = due_ns.iter().enumerate().filter(|(_, due)| **due <= now);
        due.map(|(index, _)| index).for_each(run);
        let mut schedule = self.0.lock();
        if schedule.phase != Phase::Stopped {
            schedule.arm(host);
        }
    }

    pub fn stop(&self) {
        self.0.lock().phase = Phase::Stopped;
    }
}

impl Schedule {
    fn arm(&mut self, host: &dyn Host) {
        let at = self.due_ns.into_iter().fold(NEVER, u64::min);
        self.phase = Phase::Armed(at);
        if at != NEVER {
            host.arm_timer(at);
        }
    }
}
