//! The host for user space.

use crate::trust::Trust;
use crate::{Host, ModuleCache, Mount, MountError, Options, Purpose, Sources};
use core::fmt;
use core::sync::atomic::{AtomicU32, Ordering};
use core::time::Duration;
use puzzlefs_base::{Escaped, Vec};
use puzzlefs_host::{Decompressor, DirStore, Hasher, errno_of};
use puzzlefs_image::{Errno, Store};
use std::boxed::Box;
use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Instant;

type Log = dyn Fn(fmt::Arguments<'_>) + Send + Sync;

/// A [`Host`] made of `std`'s clock, threads and condition variables.
pub struct StdHost {
    start: Instant,
    log: Box<Log>,
    sleepers: Mutex<()>,
    woken: Condvar,
    timer: Mutex<Timer>,
    timer_changed: Condvar,
}

#[derive(Default)]
struct Timer {
    at_ns: Option<u64>,
    ended: bool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl StdHost {
    /// A host that gives its log's lines to `log`.
    pub fn new(log: impl Fn(fmt::Arguments<'_>) + Send + Sync + 'static) -> Self {
        Self {
            start: Instant::now(),
            log: Box::new(log),
            sleepers: Mutex::default(),
            woken: Condvar::new(),
            timer: Mutex::default(),
            timer_changed: Condvar::new(),
        }
    }

    /// Sleeps until the timer fires, or gives false once it has ended.
    fn await_timer(&self) -> bool {
        let mut timer = lock(&self.timer);
        while !timer.ended {
            let left = timer
                .at_ns
                .unwrap_or(u64::MAX)
                .saturating_sub(self.now_ns());
            if left == 0 {
                timer.at_ns = None;
                return true;
            }
            let woken = self
                .timer_changed
                .wait_timeout(timer, Duration::from_nanos(left));
            timer = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        false
    }
}

impl Host for StdHost {
    fn now_ns(&self) -> u64 {
        u64::try_from(self.start.elapsed().as_nanos()).unwrap_or(u64::MAX)
    }

    fn unix_time(&self) -> Option<u64> {
        Some(std::time::UNIX_EPOCH.elapsed().ok()?.as_secs())
    }

    fn read_host_file(&self, path: &str, max_len: usize) -> Result<Vec<u8>, i32> {
        match read_file(path.as_bytes(), max_len) {
            // The kernel cannot tell this from a file that is not regular.
            Ok(bytes) if bytes.is_empty() => Err(Errno::EINVAL.0),
            file => file.map_err(|errno| errno.0),
        }
    }

    fn wait(&self, word: &AtomicU32, expected: u32, timeout_ns: u64) -> bool {
        let unchanged = |_: &mut ()| word.load(Ordering::SeqCst) == expected;
        let timeout = Duration::from_nanos(timeout_ns);
        drop(
            self.woken
                .wait_timeout_while(lock(&self.sleepers), timeout, unchanged),
        );
        true
    }

    fn wake(&self, _: &AtomicU32) {
        let _no_sleeper_is_half_way = lock(&self.sleepers);
        self.woken.notify_all();
    }

    fn log(&self, line: fmt::Arguments<'_>) {
        (self.log)(line);
    }

    fn arm_timer(&self, at_ns: u64) {
        lock(&self.timer).at_ns = Some(at_ns);
        self.timer_changed.notify_all();
    }

    fn cpus(&self) -> usize {
        thread::available_parallelism().map_or(1, usize::from)
    }

    /// A request costs user space so much more than a cache miss that a hint would gain nothing.
    fn cpu(&self) -> usize {
        0
    }
}

fn path(bytes: &[u8]) -> &Path {
    OsStr::from_bytes(bytes).as_ref()
}

fn read_file(name: &[u8], most: usize) -> Result<Vec<u8>, Errno> {
    let errno_of = |error| errno_of(&error);
    // Before opening, as that would wait on a fifo.
    if !path(name).metadata().map_err(errno_of)?.is_file() {
        return Err(Errno::EINVAL);
    }
    let file = std::fs::File::open(path(name)).map_err(errno_of)?;
    let mut bytes = std::vec::Vec::new();
    let mut start = file.take((most as u64).saturating_add(1));
    if start.read_to_end(&mut bytes).map_err(errno_of)? > most {
        return Err(Errno::EFBIG);
    }
    Vec::from_slice(&bytes).map_err(|_| Errno::ENOMEM)
}

impl Options {
    /// Whether a mount with these options, on this host and now, takes only a signed image.
    pub fn demand_signature(&self) -> Result<bool, MountError> {
        Ok(Trust::load(self, &StdHost::new(|_| {}), read_file)?.demands_signature())
    }
}

impl<H: Host> Mount<H> {
    /// Does [`Mount::open`] on the directory that `options` name, and gives that directory too.
    pub fn open_dir(
        options: &Options,
        purpose: Purpose,
        host: H,
    ) -> Result<(Self, DirStore), MountError> {
        let dir = options.target()?.dir;
        let store = DirStore::open(path(dir)).map_err(|error| {
            let Errno(errno) = errno_of(&error);
            MountError::refused(errno, format_args!("cannot open {}: {error}", Escaped(dir)))
        })?;
        Ok((Self::open_store(options, purpose, host, &store)?, store))
    }

    /// Does [`Mount::open`] on any store, with user space's tools.
    pub fn open_store(
        options: &Options,
        purpose: Purpose,
        host: H,
        store: &impl Store,
    ) -> Result<Self, MountError> {
        let sources = Sources {
            store,
            sha256: &mut Hasher,
            zstd: &mut Decompressor::default(),
            read_file: &mut read_file,
            cache: &ModuleCache::new()?,
        };
        Self::open(options, purpose, host, sources)
    }

    /// Does [`Mount::reload`] with user space's tools.
    pub fn reload_files(&self) -> Result<(), MountError> {
        self.reload(&mut read_file, &ModuleCache::new()?)
    }
}

/// The thread that runs a mount's timers. Dropping it unmounts, and ends the thread.
pub struct TimerThread {
    mount: Arc<Mount<StdHost>>,
    thread: Option<JoinHandle<()>>,
}

impl Mount<StdHost> {
    /// Starts to run the extensions' timers. A mount without extensions needs no thread.
    pub fn serve_timers(self: &Arc<Self>) -> io::Result<TimerThread> {
        let mount = Arc::clone(self);
        let serve = move || {
            mount.run_timers();
            while mount.host().await_timer() {
                mount.run_timers();
            }
        };
        let spawn = || thread::Builder::new().name("timers".into()).spawn(serve);
        Ok(TimerThread {
            mount: Arc::clone(self),
            thread: (self.extension_count() != 0).then(spawn).transpose()?,
        })
    }
}

impl Drop for TimerThread {
    fn drop(&mut self) {
        self.mount.unmount();
        let host = self.mount.host();
        lock(&host.timer).ended = true;
        host.timer_changed.notify_all();
        // It has reported its own panic, if any.
        drop(self.thread.take().map(JoinHandle::join));
    }
}
