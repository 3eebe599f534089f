//! A public key for cosign, a bundle, and the payload of each format.

#![no_main]

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_compact::{KeyPair, Seed};
use puzzlefs_cosign::{Format, Keys, Refusal};
use serde_json::json;
use std::sync::LazyLock;

const IN_TOTO: &str = "application/vnd.in-toto+json";

static KEY: LazyLock<(KeyPair, Keys)> = LazyLock::new(|| {
    let (pair, mut keys) = (KeyPair::from_seed(Seed::new([7; 32])), Keys::default());
    keys.add(&pair.pk.to_pem()).expect("a key");
    (pair, keys)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (pair, keys) = &*KEY;
    let _ = Keys::default().add(&String::from_utf8_lossy(input));
    assert!(Format::Bundle.admit(keys, input, None, "ab").is_err());

    // A payload is read only behind a good signature, but a trusted key can sign anything.
    if !input.starts_with(b"{\"") || input.starts_with(b"{\"dsse") {
        return;
    }
    let sign = |message: &[u8]| BASE64_STANDARD.encode(*pair.sk.sign(message, None));
    let head = format!("DSSEv1 {} {IN_TOTO} {} ", IN_TOTO.len(), input.len());
    let bundle = json!({"dsseEnvelope": {
        "payload": BASE64_STANDARD.encode(input),
        "payloadType": IN_TOTO,
        "signatures": [{"sig": sign(&[head.as_bytes(), input].concat())}],
    }});
    for verdict in [
        Format::Bundle.admit(keys, bundle.to_string().as_bytes(), None, "ab"),
        Format::SimpleSigning.admit(keys, input, Some(&sign(input)), "ab"),
    ] {
        assert_ne!(verdict, Err(Refusal::OtherKey));
    }
});
