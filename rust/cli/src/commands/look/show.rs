//! How reports show an image's values.

use std::fmt::Write as _;
use std::io::{self, Write};

use puzzlefs_image::{Attributes, FileType};
use serde_json::{Value, json};

use crate::output;

/// Sets `key` to `bytes` as text. If that loses something, `KEY_hex` has the exact bytes.
pub fn set_bytes(object: &mut Value, key: &str, bytes: &[u8]) {
    object[key] = String::from_utf8_lossy(bytes).into();
    if str::from_utf8(bytes).is_err() {
        object[format!("{key}_hex")] = hex::encode(bytes).into();
    }
}

/// An object that holds a path.
pub fn path_object(path: &[u8]) -> Value {
    let mut object = json!({});
    set_bytes(&mut object, "path", path);
    object
}

/// A type's name, and its letter in `ls -l`.
pub fn kind(kind: FileType) -> (&'static str, char) {
    match kind {
        FileType::Fifo => ("fifo", 'p'),
        FileType::CharDevice => ("char", 'c'),
        FileType::Directory => ("dir", 'd'),
        FileType::BlockDevice => ("block", 'b'),
        FileType::File => ("file", '-'),
        FileType::Symlink => ("symlink", 'l'),
        FileType::Socket => ("socket", 's'),
    }
}

/// Such as `drwxrwxrwt`.
pub fn mode(attributes: &Attributes) -> String {
    let mut text = String::from(kind(attributes.kind).1);
    let has = |bit: u16| attributes.permissions & bit != 0;
    for (shift, special, letter) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
        text.push(if has(4 << shift) { 'r' } else { '-' });
        text.push(if has(2 << shift) { 'w' } else { '-' });
        text.push(match (has(special), has(1 << shift)) {
            (true, true) => letter,
            (true, false) => letter.to_ascii_uppercase(),
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    text
}

/// Prints rows in columns, with the first one to the left and the others to the right.
pub fn table<const N: usize>(rows: &[[String; N]]) -> io::Result<()> {
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    let mut out = output::stdout();
    for row in rows {
        let mut line = format!("{:<1$}", row[0], widths[0]);
        for (cell, width) in row.iter().zip(widths).skip(1) {
            let _ = write!(line, "  {cell:>width$}");
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    out.flush()
}
