//! What the calls of one extension share: its instances, its waiters, its journal and its state.

use super::journal::Journal;
use super::pool::Pool;
use super::timers::Seat;
use super::waiters::Waiters;
use crate::load::Verified;
use crate::{Budget, Error, Hooks, Host, State};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::SeqCst;

pub(super) struct Runtime {
    pub seat: Seat,
    pub hooks: Hooks,
    pub budget: Budget,
    pub pool: Pool,
    pub waiters: Waiters,
    pub journal: Journal,
    /// A [`State`]; it only ever rises.
    state: AtomicU32,
}

impl Runtime {
    #[inline]
    pub fn new(verified: &Verified, seat: Seat, host: &dyn Host) -> Result<Self, Error> {
        let pool = Pool::new(verified, host.cpus());
        Ok(Self {
            seat,
            hooks: verified.hooks,
            budget: verified.budget,
            pool: pool.map_err(|fault| Error::Failed("instantiation", fault))?,
            waiters: Waiters::new()?,
            journal: Journal::new(verified.name)?,
            state: AtomicU32::new(State::Running as u32),
        })
    }

    #[inline]
    pub fn state(&self) -> State {
        match self.state.load(SeqCst) {
            0 => State::Running,
            1 => State::Unmounted,
            _ => State::Killed,
        }
    }

    /// Ends running, queued and waiting calls, and refuses new ones.
    pub fn stop(&self, host: &dyn Host, state: State) {
        self.state.fetch_max(state as u32, SeqCst);
        self.pool.freed.fire(host);
        self.waiters.notified.fire(host);
    }
}
