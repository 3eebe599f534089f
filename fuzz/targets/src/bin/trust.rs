//! An image's signature with its delegation, an `index.json` that holds some, and a trust file.

#![no_main]

use ed25519_compact::{KeyPair, Seed};
use puzzlefs_format::Digest;
use puzzlefs_trust::{Delegation, ImageSignature, Judge, Uses, read_trust_file, split_annotation};
use std::sync::LazyLock;

/// The root key and the build key that signed the seeds.
static KEYS: LazyLock<[KeyPair; 2]> =
    LazyLock::new(|| [7, 8].map(|seed| KeyPair::from_seed(Seed::new([seed; 32]))));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let ([root, build], manifest) = (&*KEYS, &Digest([1; 32]));
    let (mut keys, mut revoked) = Default::default();
    let _ = read_trust_file(input, &mut keys, &mut revoked).map_err(|error| error.to_string());
    let judge = Judge {
        keys: &[*root.pk],
        revoked: &revoked,
        now: Some(0),
    };
    let verdict = judge.search(input, None, manifest, &[b"v1"]);
    let _ = verdict.map(|it| it.map_err(|refusal| refusal.to_string()));

    if judge.admit_image(input, manifest, &[]).is_ok() {
        // Ed25519 is deterministic, so any other bytes that pass are a forgery.
        let by = |pair| ImageSignature::sign(pair, manifest, "v1".try_into().expect("a name"));
        let delegation = Delegation::sign(root, &build.pk, Uses::Both, 9);
        let is_delegated = input == format!("{}\n{delegation}", by(build)).as_bytes();
        assert!(is_delegated || split_annotation(input).0 == by(root).as_str().as_bytes());
    }
});
