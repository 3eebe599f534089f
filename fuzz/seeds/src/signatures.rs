//! Seeds for the targets `trust` and `cosign`.

use ed25519_compact::{KeyPair, Seed};
use puzzlefs_image::Digest;
use puzzlefs_trust::{ANNOTATION_PREFIX, Delegation, ImageSignature, Revocation, Uses};

pub const COSIGN: [&str; 4] = [
    r#"{"dsseEnvelope":{"payload":"e30=","payloadType":"a","signatures":[{"sig":"AAAA"}]}}"#,
    r#"{"critical":{"type":"cosign container image signature","image":{"docker-manifest-digest":"sha256:ab"}}}"#,
    r#"{"predicateType":"https://sigstore.dev/cosign/sign/v1","subject":[{"digest":{"sha256":"ab"}}]}"#,
    "-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEA11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=\n-----END PUBLIC KEY-----\n",
];

pub fn trust() -> [String; 4] {
    let [root, build] = &[7, 8].map(|seed| KeyPair::from_seed(Seed::new([seed; 32])));
    let (manifest, key) = (&Digest([1; 32]), Digest(*build.pk));
    let by = |pair| ImageSignature::sign(pair, manifest, "v1".try_into().expect("a name"));
    let delegation = Delegation::sign(root, &build.pk, Uses::Both, 9);
    let delegated = format!("{}\n{delegation}", by(build));
    let annotations = format!(r#"{{"{ANNOTATION_PREFIX}0":{delegated:?}}}"#);
    let revocation = Revocation::sign(root, &build.pk);
    [
        by(root).to_string(),
        delegated,
        format!(
            r#"{{"manifests":[{{"digest":"sha256:{manifest}","annotations":{annotations}}}]}}"#
        ),
        format!("# keys\r\nimage_key={key}\nrevoked_key = {key}\n{revocation}\n"),
    ]
}
