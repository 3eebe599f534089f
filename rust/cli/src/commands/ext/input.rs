//! Reads modules and keys, in whatever form an editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// Far above any module that the engine takes. It keeps a device from filling memory.
const MAX_LEN: u64 = 256 << 20;

pub fn bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_LEN + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        bytes.len() as u64 <= MAX_LEN,
        "{} is too large",
        path.display()
    );
    Ok(bytes)
}

/// Decodes UTF-8, or UTF-16 that has a byte-order mark.
pub fn text(bytes: &[u8]) -> Option<String> {
    String::from_utf8(puzzlefs_host::decode_text(bytes).into()).ok()
}

/// Reads a module, and assembles it if it is text.
pub fn module(path: &Path) -> Result<Vec<u8>> {
    let bytes = bytes(path)?;
    if bytes.starts_with(b"\0asm") {
        return Ok(bytes);
    }
    let name = path.display();
    let text = text(&bytes).with_context(|| format!("{name} is neither Wasm nor WAT in UTF-8"))?;
    ensure!(!text.trim().is_empty(), "{name} is empty");
    Ok(wat::Parser::new().parse_str(Some(path), text)?)
}
