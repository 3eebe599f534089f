//! A CBOR rootfs, its inode blobs and its chunks.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};
use puzzlefs_format::BlobKind;

fuzz_target!(|input: &[u8]| -> Corpus { puzzlefs_fuzz::replay_kind(input, BlobKind::Cbor) });
