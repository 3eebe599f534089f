//! Records: what a container used, as lines of `look PATH`, `read PATH` and `exec PATH`.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_ext::limits::PATH_LEN;

/// The name was looked up. Every other use includes this one.
pub const LOOK: u8 = 1;
/// The file was opened to read it, or the directory to list it.
pub const READ: u8 = 2;
/// The file was executed.
pub const EXEC: u8 = 4;

/// Paths with their uses, in the order in which they first came. Each directory above one is there.
#[derive(Default)]
pub struct Record {
    pub paths: Vec<(Vec<u8>, u8)>,
    places: HashMap<Vec<u8>, usize>,
}

impl Record {
    /// Joins the records in these files.
    pub fn read(files: &[PathBuf]) -> Result<Self> {
        let mut record = Self::default();
        for file in files {
            let name = file.display();
            let bytes = fs::read(file).with_context(|| format!("cannot read {name}"))?;
            let text = puzzlefs_host::decode_text(&bytes);
            let ending = if text.contains(&b'\n') { b'\n' } else { b'\r' };
            for (number, line) in (1..).zip(text.split(|&byte| byte == ending)) {
                let added = record.add_line(line.strip_suffix(b"\r").unwrap_or(line));
                added.with_context(|| format!("{name}, line {number}"))?;
            }
        }
        Ok(record)
    }

    /// Like [`read`](Self::read), where an empty record can only be a mistake.
    pub fn read_some(files: &[PathBuf]) -> Result<Self> {
        let record = Self::read(files)?;
        ensure!(!record.paths.is_empty(), "the record has no path");
        Ok(record)
    }

    fn add_line(&mut self, line: &[u8]) -> Result<()> {
        let line = line.trim_ascii_start();
        // `--ext-report` puts an extension's status above its output.
        if line.is_empty() || line.starts_with(b"#") || line.starts_with(b"name=") {
            return Ok(());
        }
        let verb_len = line
            .iter()
            .take_while(|it| !it.is_ascii_whitespace())
            .count();
        let (verb, path) = line.split_at(verb_len);
        let uses = match verb {
            b"look" => LOOK,
            b"read" => LOOK | READ,
            b"exec" => LOOK | EXEC,
            _ => bail!("a line of a record starts with look, read or exec"),
        };
        let path = unescape(path.trim_ascii())?;
        ensure!(path.starts_with(b"/"), "the path does not start with /");
        ensure!(
            path.len() < PATH_LEN,
            "the path has {PATH_LEN} bytes or more"
        );
        let mut plain = Vec::new();
        for name in path.split(|&byte| byte == b'/').filter(|it| !it.is_empty()) {
            ensure!(!matches!(name, b"." | b".."), "the path has . or .. in it");
            plain.push(b'/');
            plain.extend(name);
            self.add(&plain, LOOK);
        }
        self.add(if plain.is_empty() { b"/" } else { &plain }, uses);
        Ok(())
    }

    fn add(&mut self, path: &[u8], uses: u8) {
        let place = *self.places.entry(path.into()).or_insert_with(|| {
            self.paths.push((path.into(), 0));
            self.paths.len() - 1
        });
        self.paths[place].1 |= uses;
    }
}

/// Undoes the escapes of an extension's output.
fn unescape(mut text: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match text {
            [] => return Ok(bytes),
            [b'\\', byte @ (b'\\' | b'"'), rest @ ..] => (*byte, rest),
            [b'\\', b'x', high, low, rest @ ..] if let Ok(byte) = hex::decode([*high, *low]) => {
                (byte[0], rest)
            }
            [b'\\', ..] => bail!(r#"a backslash must start \\, \" or \xNN"#),
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}
