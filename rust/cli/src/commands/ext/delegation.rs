//! The file with which a key signs for a root key.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use puzzlefs_trust::{Delegation, Key, Uses};

use super::input;
use crate::calendar;

/// Reads a delegation, and fails unless it lets `signer` sign for this use now.
pub fn read(path: &Path, signer: &Key, wanted: Uses) -> Result<String> {
    let name = path.display();
    // A mail program may have broken the line between its words.
    let text = input::text(&input::bytes(path)?).unwrap_or_default();
    let line = Vec::from_iter(text.split_whitespace()).join(" ");
    let delegation = Delegation::parse(line.as_bytes())
        .with_context(|| format!("{name} is not the output of `puzzlefs delegate`"))?;
    ensure!(delegation.holds(), "{name} was altered or forged");
    ensure!(
        delegation.key == *signer,
        "{name} is for the key {}, and this one is {}",
        hex::encode(delegation.key),
        hex::encode(signer)
    );
    ensure!(
        delegation.uses.include(wanted),
        "{name} lets the key sign only {}; delegate with --for {}",
        delegation.uses.as_str(),
        wanted.as_str()
    );
    ensure!(delegation.expires > calendar::now(), "{name} has expired");
    Ok(line)
}

/// Its root and its end.
pub fn describe(delegation: &Delegation<'_>) -> String {
    let secs = delegation.expires.try_into().unwrap_or(i64::MAX);
    let end = calendar::show(secs);
    format!("{} until {end} UTC", hex::encode(delegation.root))
}
