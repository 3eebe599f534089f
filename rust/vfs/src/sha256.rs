// SPDX-License-Identifier: GPL-2.0-only

//! SHA-256, with the fastest implementation that the kernel has.
//!
//! C header: [`include/crypto/hash.h`](srctree/include/crypto/hash.h)

use crate::bindings;
use kernel::error::{from_err_ptr, to_result};
use kernel::prelude::*;

/// The algorithm, which any number of tasks can use at once.
///
/// # Invariants
///
/// This value owns the pointer, which is from `shim_sha256_alloc`.
pub struct Sha256(*mut bindings::crypto_shash);

// SAFETY: A transform without a key has no state; that of a hash lives on its caller's stack.
unsafe impl Send for Sha256 {}
// SAFETY: As above.
unsafe impl Sync for Sha256 {}

impl Sha256 {
    /// Finds the implementation.
    pub fn new() -> Result<Self> {
        // SAFETY: This only allocates.
        from_err_ptr(unsafe { bindings::shim_sha256_alloc() }).map(Self)
    }

    /// Hashes `data`, and reschedules if it is long.
    pub fn digest(&self, data: &[u8]) -> Result<[u8; 32]> {
        let mut digest = [0; 32];
        // SAFETY: By the invariant, and `digest` has room for a SHA-256.
        to_result(unsafe {
            bindings::shim_sha256(self.0, data.as_ptr(), data.len(), digest.as_mut_ptr())
        })?;
        Ok(digest)
    }
}

impl Drop for Sha256 {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::shim_sha256_free(self.0) }
    }
}
