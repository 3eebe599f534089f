//! Ed25519 keys and signatures, and their text.

use core::fmt;
use ed25519_compact::{PublicKey, Signature};
use puzzlefs_format::Digest;

/// An Ed25519 public key.
pub type Key = [u8; 32];

/// Whether `key` signed `message`, as RFC 8032 defines it.
pub fn holds(key: &Key, message: &[u8], signature: &[u8; 64]) -> bool {
    let mut holds = false;
    // It takes 7 KiB of stack, which a mount does not have to spare.
    puzzlefs_base::on_fresh_stack(|| {
        let signature = Signature::new(*signature);
        holds = PublicKey::new(*key).verify(message, &signature).is_ok();
    });
    holds
}

/// Shows bytes as lower-case hex.
pub(crate) struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// Takes only what [`Hex`] writes, so that a statement has one spelling.
pub(crate) fn hex32(text: &[u8]) -> Option<[u8; 32]> {
    let parsed = Digest::parse(text)?;
    (parsed.to_hex() == text).then_some(parsed.0)
}

pub(crate) fn hex64(text: &[u8]) -> Option<[u8; 64]> {
    let (first, second) = text.split_at_checked(64)?;
    let halves = [hex32(first)?, hex32(second)?];
    halves.as_flattened().try_into().ok()
}
