//! A host whose time passes only when a test says so. A lost wake-up therefore fails the test.

use puzzlefs_mount::Host;
use std::fmt;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Duration;

pub const MS: u64 = 1_000_000;
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct World {
    pub now: u64,
    /// What each look at the clock adds to it.
    pub tick: u64,
    pub clock_reads: u64,
    /// Whether sleepers have a fatal signal.
    pub signalled: bool,
    pub sleepers: usize,
    pub armed: Option<u64>,
    pub log: Vec<String>,
}

#[derive(Clone, Default)]
pub struct TestHost(Arc<(Mutex<World>, Condvar)>);

impl TestHost {
    pub fn world(&self) -> MutexGuard<'_, World> {
        self.0.0.lock().unwrap()
    }

    pub fn change(&self, change: impl FnOnce(&mut World)) {
        change(&mut self.world());
        self.0.1.notify_all();
    }

    pub fn until(&self, done: impl Fn(&World) -> bool) -> MutexGuard<'_, World> {
        let waited = self
            .0
            .1
            .wait_timeout_while(self.world(), PATIENCE, |it| !done(it));
        let (world, time) = waited.unwrap();
        assert!(!time.timed_out(), "nothing happened");
        world
    }

    pub fn await_sleepers(&self, count: usize) {
        drop(self.until(|world| world.sleepers == count));
    }

    /// The lines that were logged since the last call.
    pub fn take_log(&self) -> Vec<String> {
        std::mem::take(&mut self.world().log)
    }
}

impl Host for TestHost {
    fn now_ns(&self) -> u64 {
        let mut world = self.world();
        world.clock_reads += 1;
        world.now += world.tick;
        self.0.1.notify_all();
        world.now
    }

    fn unix_time(&self) -> Option<u64> {
        Some(self.world().now / (1000 * MS))
    }

    fn wait(&self, word: &AtomicU32, expected: u32, timeout_ns: u64) -> bool {
        let end = self.world().now.saturating_add(timeout_ns);
        self.change(|world| world.sleepers += 1);
        let over =
            |it: &World| it.signalled || it.now >= end || word.load(Ordering::SeqCst) != expected;
        let alive = !self.until(over).signalled;
        self.change(|world| world.sleepers -= 1);
        alive
    }

    fn wake(&self, _: &AtomicU32) {
        self.change(|_| {});
    }

    fn log(&self, line: fmt::Arguments<'_>) {
        self.change(|world| world.log.push(line.to_string()));
    }

    fn arm_timer(&self, at_ns: u64) {
        self.change(|world| world.armed = Some(at_ns));
    }

    fn cpus(&self) -> usize {
        2
    }

    fn cpu(&self) -> usize {
        0
    }
}
