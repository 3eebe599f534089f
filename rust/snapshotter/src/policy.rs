//! The policy that a container's label chooses. Its layers then get mounts of their own.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use tonic::Status;

use crate::record::Snapshot;

const LABEL: &str = "containerd.io/snapshot/puzzlefs.policy";
/// It becomes part of each layer's mount point, and an overlay's options must fit in a page.
const LONGEST_NAME: usize = 32;

/// The name of the snapshot's policy, if it has one.
pub fn of(snapshot: &Snapshot) -> Result<Option<&str>> {
    // The labels of an extraction come from the image.
    let Some(name) = snapshot
        .labels
        .get(LABEL)
        .filter(|_| !snapshot.is_extraction())
    else {
        return Ok(None);
    };
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
    ensure!(
        (1..=LONGEST_NAME).contains(&name.len()) && name.bytes().all(is_plain),
        Status::invalid_argument(format!(
            "{LABEL} must be 1 to {LONGEST_NAME} letters, digits, _ and -"
        ))
    );
    Ok(Some(name))
}

/// The signed module of a policy.
pub fn file(dir: &Path, name: &str) -> PathBuf {
    dir.join(format!("{name}.wasm"))
}
