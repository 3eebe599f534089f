// SPDX-License-Identifier: GPL-2.0-only

//! The hash, the decompressors and the compiled extensions that all mounts share.

use crate::{errno, no_memory};
use kernel::prelude::*;
use puzzlefs_base::{mutex, Mutex, Vec};
use puzzlefs_image::{DecodeError, Digest, Errno, Sha256, Zstd};
use puzzlefs_mount::ModuleCache;
use vfs::task;
use vfs::zstd::Decompressor;

pub(crate) struct Services {
    pub(crate) sha256: vfs::sha256::Sha256,
    /// One for each CPU, made on first use. Tasks can migrate, so each has a lock.
    decompressors: Vec<Mutex<Option<Decompressor>>>,
    pub(crate) modules: ModuleCache,
}

impl Services {
    pub(crate) fn new() -> Result<Self> {
        let mut decompressors = Vec::new();
        for _ in 0..task::online_cpus() {
            mutex!(None)
                .and_then(|unmade| decompressors.push(unmade))
                .map_err(no_memory)?;
        }
        Ok(Self {
            sha256: vfs::sha256::Sha256::new()?,
            decompressors,
            modules: ModuleCache::new().map_err(no_memory)?,
        })
    }
}

impl Sha256 for &Services {
    fn sha256(&mut self, data: &[u8]) -> Result<Digest, Errno> {
        self.sha256.digest(data).map(Digest).map_err(errno)
    }
}

impl Zstd for &Services {
    fn decompress(&mut self, input: &[u8], output: &mut [u8]) -> Result<usize, DecodeError> {
        let nearest = task::cpu().checked_rem(self.decompressors.len());
        let nearest = nearest.and_then(|index| self.decompressors.get(index));
        let mut decompressor = nearest.ok_or(DecodeError::Host(Errno::EIO))?.lock();
        let decompressor = match &mut *decompressor {
            Some(made) => made,
            unmade => {
                unmade.insert(Decompressor::new().map_err(|error| DecodeError::Host(errno(error)))?)
            }
        };
        decompressor
            .decompress(input, output)
            .ok_or(DecodeError::Invalid)
    }
}
