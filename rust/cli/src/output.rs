//! What the tool prints: lines, JSON, warnings and errors.

use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, Write};
use std::sync::atomic::{AtomicBool, Ordering};

pub use puzzlefs_rootfs::text::Text;
use puzzlefs_rootfs::text::{harmless, steers_terminal};

static PIPE_CLOSED: AtomicBool = AtomicBool::new(false);

/// Whether the reader of standard output has gone, which is no error worth a message.
pub fn pipe_closed() -> bool {
    PIPE_CLOSED.load(Ordering::Relaxed)
}

/// Buffered standard output, for long reports. Call `flush` at the end.
pub fn stdout() -> impl Write {
    BufWriter::with_capacity(1 << 16, Stdout)
}

struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(stdout_failed)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(stdout_failed)
    }
}

fn stdout_failed(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::BrokenPipe {
        PIPE_CLOSED.store(true, Ordering::Relaxed);
    }
    let message = format!("cannot write to standard output: {error}");
    io::Error::new(error.kind(), message)
}

/// Prints one line on standard output.
pub fn line(text: impl Display) -> io::Result<()> {
    writeln!(Stdout, "{text}")
}

/// Prints the report of a command that was given `--json`.
pub fn json(report: &serde_json::Value) -> io::Result<()> {
    let mut out = stdout();
    writeln!(out, "{}", safe_json(&format!("{report:#}")))?;
    out.flush()
}

/// Escapes what JSON lets through and a terminal would obey. The value stays the same.
pub fn safe_json(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for character in json.chars() {
        if character != '\n' && steers_terminal(character) {
            let _ = write!(safe, "\\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Prints a JSON array of any length, with an item on each line.
pub struct JsonList {
    out: BufWriter<Stdout>,
    started: bool,
}

impl JsonList {
    pub fn new() -> Self {
        Self {
            out: BufWriter::new(Stdout),
            started: false,
        }
    }

    pub fn push(&mut self, item: &serde_json::Value) -> io::Result<()> {
        let before = if std::mem::replace(&mut self.started, true) {
            ','
        } else {
            '['
        };
        write!(self.out, "{before}\n  {}", safe_json(&item.to_string()))
    }

    pub fn finish(mut self) -> io::Result<()> {
        writeln!(self.out, "{}", if self.started { "\n]" } else { "[]" })?;
        self.out.flush()
    }
}

/// Prints a line of a log on standard error.
pub fn note(text: impl Display) {
    complain("", &text.to_string());
}

/// Prints `Warning: ...` on standard error.
pub fn warn(text: impl Display) {
    complain("Warning: ", &text.to_string());
}

/// Prints `Error: ...` with all its causes on standard error.
pub fn error(error: &anyhow::Error) {
    complain("Error: ", &format!("{error:#}"));
}

fn complain(prefix: &str, text: &str) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "{prefix}{}", harmless(text));
}
