//! A rootfs in parts, read as it is used and whole. The first byte is the number of parts.

#![no_main]

use libfuzzer_sys::fuzz_target;
use puzzlefs_specimens::{MemStore, parts};

fuzz_target!(|input: &[u8]| {
    if let [count, rootfs @ ..] = input {
        let mut store = MemStore::default();
        let manifest = parts::seal(&mut store, rootfs.to_vec(), (*count).into());
        parts::compare(&store, manifest);
    }
});
