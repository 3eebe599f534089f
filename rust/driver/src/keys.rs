// SPDX-License-Identifier: GPL-2.0-only

//! The kernel's keys and ciphers, for encrypted images.

use crate::errno;
use crate::store::OpenBlob;
use puzzlefs_image::{Cipher, Crypto, DecodeError, Errno};
use puzzlefs_mount::Keys;
use vfs::backing::Mounter;
use vfs::crypto::{self, AesGcm};

/// The keys that the mounting task can reach.
pub(crate) struct KernelKeys<'a>(pub(crate) &'a Mounter);

pub(crate) struct KernelCipher(AesGcm);

impl Cipher for KernelCipher {
    fn open(&self, nonce: &[u8; 12], message: &mut [u8]) -> Result<(), DecodeError> {
        match self.0.decrypt(nonce, message) {
            Ok(true) => Ok(()),
            Ok(false) => Err(DecodeError::Invalid),
            Err(error) => Err(DecodeError::Host(errno(error))),
        }
    }
}

impl Crypto for KernelKeys<'_> {
    type Cipher = KernelCipher;

    fn hmac_sha256(&self, key: &[u8], data: &[u8], mac: &mut [u8; 32]) -> Result<(), Errno> {
        crypto::hmac_sha256(key, data, mac).map_err(errno)
    }

    fn aes_256_gcm(&self, key: &[u8; 32]) -> Result<KernelCipher, Errno> {
        AesGcm::new(key).map(KernelCipher).map_err(errno)
    }
}

impl Keys for KernelKeys<'_> {
    fn read_file(&self, path: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
        OpenBlob::at(self.0, path)?.fill(buffer)
    }

    fn read_keyring(&self, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
        vfs::keyring::read(self.0, name, buffer).map_err(errno)
    }
}
