//! Tests of statements, trust files and verdicts.

mod files;
mod vectors;
mod verdicts;

use ed25519_compact::{KeyPair, Seed};

fn pair(seed: u8) -> KeyPair {
    KeyPair::from_seed(Seed::new([seed; 32]))
}

fn key(seed: u8) -> puzzlefs_trust::Key {
    *pair(seed).pk
}
