// SPDX-License-Identifier: GPL-2.0-only

//! The clock, the sleep and the log that extensions get, and the administrator's trust file.

use core::fmt;
use core::sync::atomic::AtomicU32;
use puzzlefs_base::Vec;
use puzzlefs_mount::Host;
use vfs::work::Timer;
use vfs::{host_file, task};

pub(crate) struct KernelHost {
    pub(crate) timer: Timer,
}

impl Host for KernelHost {
    fn now_ns(&self) -> u64 {
        task::now_ns()
    }

    fn unix_time(&self) -> Option<u64> {
        task::unix_time()
    }

    fn read_host_file(&self, path: &str, max_len: usize) -> Result<Vec<u8>, i32> {
        let copy = host_file::with_content(path, max_len, Vec::from_slice);
        let copy = copy.and_then(|copy| copy.map_err(crate::no_memory));
        copy.map_err(|error| crate::errno(error).0)
    }

    fn wait(&self, word: &AtomicU32, expected: u32, timeout_ns: u64) -> bool {
        task::wait_while(word, expected, timeout_ns).is_ok()
    }

    fn wake(&self, word: &AtomicU32) {
        task::wake_all(word);
    }

    fn log(&self, line: fmt::Arguments<'_>) {
        vfs::log::info(crate::NAME, line);
    }

    fn arm_timer(&self, at_ns: u64) {
        self.timer.arm(at_ns.saturating_sub(task::now_ns()));
    }

    fn cpus(&self) -> usize {
        task::online_cpus()
    }

    fn cpu(&self) -> usize {
        task::cpu()
    }
}
