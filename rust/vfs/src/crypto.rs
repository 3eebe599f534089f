// SPDX-License-Identifier: GPL-2.0-only

//! HMAC-SHA-256 and AES-GCM, with the fastest implementations that the kernel has.
//!
//! C header: [`include/crypto/aead.h`](srctree/include/crypto/aead.h)

use crate::bindings;
use kernel::error::{from_err_ptr, to_result};
use kernel::prelude::*;

/// Computes an HMAC, and leaves no copy of the key. It may sleep, and may load a module.
pub fn hmac_sha256(key: &[u8], data: &[u8], mac: &mut [u8; 32]) -> Result {
    let (key_len, len) = (u32::try_from(key.len())?, u32::try_from(data.len())?);
    // SAFETY: Both inputs come with their lengths, and `mac` has room for a SHA-256.
    to_result(unsafe {
        bindings::shim_hmac_sha256(key.as_ptr(), key_len, data.as_ptr(), len, mac.as_mut_ptr())
    })
}

/// AES-256-GCM with one key and a tag of 16 bytes. Dropping it wipes the key.
///
/// # Invariants
///
/// This value owns the pointer, which is from `shim_gcm_alloc`.
pub struct AesGcm(*mut bindings::crypto_aead);

// SAFETY: The key is set once, before the value exists. All other state is in a request.
unsafe impl Send for AesGcm {}
// SAFETY: As above.
unsafe impl Sync for AesGcm {}

impl AesGcm {
    /// Finds the implementation, which may load a module.
    pub fn new(key: &[u8; 32]) -> Result<Self> {
        // SAFETY: The key has the length that the shim reads.
        from_err_ptr(unsafe { bindings::shim_gcm_alloc(key.as_ptr()) }).map(Self)
    }

    /// Decrypts in place a ciphertext that ends in its tag, and says whether the tag is right.
    ///
    /// It allocates, and may sleep.
    pub fn decrypt(&self, nonce: &[u8; 12], message: &mut [u8]) -> Result<bool> {
        let len = u32::try_from(message.len())?;
        // SAFETY: By the invariant. The nonce has the length that the shim reads, and the shim is
        // done with the message when it returns.
        let status = unsafe {
            bindings::shim_gcm_decrypt(self.0, nonce.as_ptr(), message.as_mut_ptr(), len)
        };
        match status.wrapping_neg() as u32 {
            bindings::EBADMSG => Ok(false),
            _ => to_result(status).map(|()| true),
        }
    }
}

impl Drop for AesGcm {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { bindings::shim_gcm_free(self.0) }
    }
}
