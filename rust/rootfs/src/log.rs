//! Where the FUSE server reports: standard error, or syslog once it has detached.

use std::fmt;
use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::text::harmless;

/// Facility `daemon`, level `warning`.
const PRIORITY: u8 = 3 * 8 + 4;

static DETACHED: AtomicBool = AtomicBool::new(false);

/// Sends all further lines to syslog.
pub fn switch_to_syslog() {
    DETACHED.store(true, Ordering::Relaxed);
}

/// Writes one line.
pub fn log(message: fmt::Arguments<'_>) {
    let message = harmless(&message.to_string());
    if !DETACHED.load(Ordering::Relaxed) {
        // There is nowhere left to report a failure to.
        let _ = writeln!(io::stderr(), "{message}");
        return;
    }
    let line = format!("<{PRIORITY}>puzzlefs[{}]: {message}", std::process::id());
    // A missing or slow logger must not hold up a read.
    let _ = UnixDatagram::unbound().and_then(|socket| {
        socket.set_nonblocking(true)?;
        socket.send_to(line.as_bytes(), "/dev/log")
    });
}
