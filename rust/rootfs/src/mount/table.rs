//! The mount table.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

const TABLE: &str = "/proc/self/mounts";

/// A line of the table.
pub struct Mount {
    /// Where it is mounted.
    pub point: PathBuf,
    /// The type of file system, such as `fuse.puzzlefs`.
    pub kind: String,
}

/// All mounts, the oldest first.
pub fn mounts() -> Result<Vec<Mount>> {
    let table = std::fs::read(TABLE).with_context(|| format!("cannot read {TABLE}"))?;
    let parse = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ').skip(1);
        Some(Mount {
            point: OsString::from_vec(unescape(fields.next()?)).into(),
            kind: String::from_utf8_lossy(fields.next()?).into(),
        })
    };
    Ok(table
        .split(|&byte| byte == b'\n')
        .filter_map(parse)
        .collect())
}

/// The kernel writes white space and backslashes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> Vec<u8> {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        bytes.push(
            digits
                .iter()
                .fold(0, |byte, digit| (byte << 3) | (digit & 7)),
        );
        bytes.extend(rest);
    }
    bytes
}
