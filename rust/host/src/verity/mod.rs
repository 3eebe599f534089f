//! fs-verity as PuzzleFS uses it: SHA-256, blocks of 4096 bytes, no salt.

mod ioctl;

pub use ioctl::{enable, measure};

use puzzlefs_image::Digest;
use sha2::{Digest as _, Sha256};

const BLOCK_LEN: usize = 4096;
const ALGORITHM_SHA256: u8 = 1;

/// The fs-verity digest that a file holding `data` has.
pub fn digest(data: &[u8]) -> Digest {
    let mut level = hash_blocks(data);
    while level.len() > 1 {
        level = hash_blocks(level.as_flattened());
    }
    // The kernel's `struct fsverity_descriptor`. An empty file's root hash is all zeros.
    let mut descriptor = [0; 256];
    descriptor[..3].copy_from_slice(&[1, ALGORITHM_SHA256, BLOCK_LEN.ilog2() as u8]);
    descriptor[8..16].copy_from_slice(&(data.len() as u64).to_le_bytes());
    descriptor[16..48].copy_from_slice(level.first().unwrap_or(&[0; 32]));
    crate::sha256(&descriptor)
}

fn hash_blocks(data: &[u8]) -> Vec<[u8; 32]> {
    let hash = |block: &[u8]| {
        let padding = &[0; BLOCK_LEN][block.len()..];
        Sha256::new_with_prefix(block)
            .chain_update(padding)
            .finalize()
            .into()
    };
    data.chunks(BLOCK_LEN).map(hash).collect()
}
