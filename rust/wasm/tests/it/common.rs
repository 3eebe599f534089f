//! Shortcuts for tests that run one small guest.

use std::io::Write;

/// Prints a count even when the test passes.
pub fn report(line: std::fmt::Arguments<'_>) {
    let line = format!("{line}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
