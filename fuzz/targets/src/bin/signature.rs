//! A signed extension: its grant, its signature, and its imports and exports against the ABI.

#![no_main]

use ed25519_compact::{KeyPair, Seed};
use puzzlefs_ext::{check, inspect, sign};
use puzzlefs_wasm::Module;
use std::sync::LazyLock;

/// The key that signed the seeds.
static KEY: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::from_seed(Seed::new([7; 32])));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(signed) = inspect(input) else {
        return;
    };
    if signed.verify().is_ok() && signed.key == *KEY.pk {
        // Ed25519 is deterministic, so any other bytes that pass are a forgery.
        assert_eq!(
            *sign(signed.code, &signed.grant, &KEY).expect("memory"),
            *input
        );
    }
    // A mount goes on only with a good signature, but a trusted key can sign anything.
    if let Ok(module) = Module::new(signed.code) {
        let _ = check(&module, signed.grant.hooks).map_err(|error| error.to_string());
    }
});
