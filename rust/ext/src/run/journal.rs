//! An extension's lines: those for the system's log, and its output. Both are escaped.

use crate::{Host, Name, errno, limits};
use core::fmt::{self, Write};
use puzzlefs_base::{Escaped, Mutex, OutOfMemory, Vec, mutex};

pub(super) struct Journal {
    pub name: Name,
    bucket: Mutex<Bucket>,
    output: Mutex<Vec<u8>>,
}

#[derive(Default)]
struct Bucket {
    /// When the whole burst will be allowed again.
    full_at_ns: u64,
    dropped: u64,
}

impl Bucket {
    /// If a line may be logged now, gives the number of those dropped before it.
    fn take(&mut self, now: u64) -> Option<u64> {
        const BURST_NS: u64 = limits::LOG_BURST * limits::LOG_INTERVAL_NS;
        let full_at = self
            .full_at_ns
            .max(now)
            .saturating_add(limits::LOG_INTERVAL_NS);
        if full_at.saturating_sub(now) > BURST_NS {
            self.dropped = self.dropped.saturating_add(1);
            return None;
        }
        self.full_at_ns = full_at;
        Some(core::mem::take(&mut self.dropped))
    }
}

impl Journal {
    pub fn new(name: Name) -> Result<Self, OutOfMemory> {
        Ok(Self {
            name,
            bucket: mutex!(Bucket::default())?,
            output: mutex!(Vec::new())?,
        })
    }

    pub fn log(&self, host: &dyn Host, line: fmt::Arguments<'_>) {
        let name = &self.name;
        let dropped = self.bucket.lock().take(host.now_ns());
        match dropped {
            None => {}
            Some(0) => host.log(format_args!("extension {name}: {line}")),
            Some(count) => host.log(format_args!("extension {name}: ({count} dropped) {line}")),
        }
    }

    /// Appends a whole line to the output, or nothing.
    pub fn append(&self, line: &[u8]) -> Result<(), i32> {
        let mut output = self.output.lock();
        let start = output.len();
        let mut writer = Writer(&mut output, errno::ENOSPC);
        if writeln!(writer, "{}", Escaped(line)).is_ok() {
            return Ok(());
        }
        let Writer(output, error) = writer;
        output.truncate(start);
        Err(error)
    }

    pub fn read(&self, offset: usize, buffer: &mut [u8]) -> usize {
        super::scope::copy(self.output.lock().get(offset..).unwrap_or_default(), buffer)
    }
}

/// The output, and the reason if writing fails.
struct Writer<'a>(&'a mut Vec<u8>, i32);

impl Write for Writer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.0.len().saturating_add(text.len()) > limits::OUTPUT_SIZE {
            return Err(fmt::Error);
        }
        self.0.extend_from_slice(text.as_bytes()).map_err(|_| {
            self.1 = errno::ENOMEM;
            fmt::Error
        })
    }
}
