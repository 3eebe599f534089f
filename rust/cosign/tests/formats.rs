//! Payloads that cosign itself would not write. The tool's tests have those that it does.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use ed25519_compact::{KeyPair, Seed};
use puzzlefs_cosign::{Format, KeyError, Keys, Refusal};
use serde_json::{Value, json};

const IMAGE: &str = "5891b5b522d5df086d0ff0b110fbd9d21bb4fc7163af34d08286a2e846f6be03";
const IN_TOTO: &str = "application/vnd.in-toto+json";

fn pair(seed: u8) -> KeyPair {
    KeyPair::from_seed(Seed::new([seed; 32]))
}

fn keys() -> Keys {
    let mut keys = Keys::default();
    let both = pair(9).pk.to_pem() + &pair(1).pk.to_pem();
    keys.add(&both).unwrap();
    keys
}

fn bundle(signer: u8, kind: &str, statement: &Value) -> Result<(), Refusal> {
    let body = statement.to_string();
    let message = format!("DSSEv1 {} {kind} {} {body}", kind.len(), body.len());
    let signature = URL_SAFE.encode(*pair(signer).sk.sign(message, None));
    let bundle = json!({"dsseEnvelope": {
        "payload": STANDARD.encode(body),
        "payloadType": kind,
        "signatures": [{"sig": "?"}, {"sig": signature}],
    }});
    Format::Bundle.admit(&keys(), bundle.to_string().as_bytes(), None, IMAGE)
}

#[test]
fn a_bundle_counts_for_its_key_its_predicate_and_its_subjects() {
    let statement = |predicate: &str, image: &str| {
        let subjects = json!([{"digest": {"sha512": IMAGE}}, {"digest": {"sha256": image}}]);
        json!({"predicateType": predicate, "subject": subjects})
    };
    let sign = "https://sigstore.dev/cosign/sign/v1";
    let sound = statement(sign, IMAGE);
    let attestation = statement("https://slsa.dev/provenance/v1", IMAGE);
    assert_eq!(bundle(1, IN_TOTO, &sound), Ok(()));
    for (found, expected) in [
        (bundle(2, IN_TOTO, &sound), Refusal::OtherKey),
        (bundle(1, "text/plain", &sound), Refusal::OtherPurpose),
        (bundle(1, IN_TOTO, &attestation), Refusal::OtherPurpose),
        (bundle(1, IN_TOTO, &json!([])), Refusal::OtherPurpose),
        (
            bundle(1, IN_TOTO, &statement(sign, "")),
            Refusal::OtherImage,
        ),
    ] {
        assert_eq!(found, Err(expected));
    }
}

#[test]
fn simple_signing_counts_for_its_key_its_type_and_its_image() {
    let admit = |signer, kind: &str, image: &str| {
        let image = json!({"docker-manifest-digest": format!("sha256:{image}")});
        let payload = json!({"critical": {"type": kind, "image": image}}).to_string();
        let signature = STANDARD.encode(*pair(signer).sk.sign(&payload, None));
        Format::SimpleSigning.admit(&keys(), payload.as_bytes(), Some(&signature), IMAGE)
    };
    let kind = "cosign container image signature";
    assert_eq!(admit(1, kind, IMAGE), Ok(()));
    assert_eq!(admit(2, kind, IMAGE), Err(Refusal::OtherKey));
    assert_eq!(admit(1, "other", IMAGE), Err(Refusal::OtherPurpose));
    assert_eq!(admit(1, kind, &IMAGE[1..]), Err(Refusal::OtherImage));
}

#[test]
fn a_key_is_read_however_it_was_pasted_and_else_the_fault_is_named() {
    let pem = pair(1).pk.to_pem();
    let indented = format!("key: |\r\n  {}", pem.replace('\n', " \r\n  "));
    let x25519 = pem.replace("MCowBQYDK2Vw", "MCowBQYDK2Vu");
    for (text, expected) in [
        (indented, Ok(())),
        (pem.trim_end().into(), Ok(())),
        (String::new(), Err(KeyError::Missing)),
        (pair(1).sk.to_pem(), Err(KeyError::Private)),
        (pem.replace("MCow", ""), Err(KeyError::Damaged)),
        (x25519, Err(KeyError::Unsupported)),
    ] {
        assert_eq!(Keys::default().add(&text), expected, "{text}");
    }
}
