//! `--cosign-key`, against what Debian's cosign 2 and 3 sign. They use no service but the registry.

use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value, json};

use super::relay::{Message, Relay};
use super::site::{Site, assert_says};
use crate::common::Run;

/// The path of each cosign, with the flags that make it sign in its own format, and offline.
static COSIGNS: LazyLock<[Cosign; 2]> = LazyLock::new(|| {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/debian-packages");
    let cosign = |suite, flags| {
        let mut unpack = Command::new(script);
        let root = unpack.args(["--only", suite, "cosign"]).succeeds();
        let path = format!("{}/usr/bin/cosign", root.trim());
        Cosign { path, flags }
    };
    [
        cosign("trixie", "--tlog-upload=false"),
        cosign("forky", "--signing-config services --trusted-root roots"),
    ]
});

struct Cosign {
    path: String,
    flags: &'static str,
}

impl Cosign {
    fn run(&self, site: &Site, arguments: &str) {
        let mut command = site.command(&format!("{} {arguments}", self.path));
        command.env("COSIGN_PASSWORD", "").succeeds();
    }

    /// Makes `NAME.key` and `NAME.pub`.
    fn keygen(&self, site: &Site, name: &str) {
        self.run(
            site,
            &format!("generate-key-pair --output-key-prefix {name}"),
        );
    }

    /// `verb` is `sign` or `attest`, with flags of its own.
    fn vouch(&self, site: &Site, verb: &str, key: &str, image: &str) {
        // Without these, which list nothing, cosign 3 would ask Sigstore's servers for them.
        for (file, kind) in [
            ("services", "signingconfig.v0.2+json"),
            ("roots", "trustedroot+json;version=0.1"),
        ] {
            let json = json!({"mediaType": format!("application/vnd.dev.sigstore.{kind}")});
            site.dir.write(file, json.to_string());
        }
        let flags = format!("{} --yes --allow-http-registry", self.flags);
        self.run(site, &format!("{verb} {flags} --key {key}.key {image}"));
    }
}

/// Pushes an image whose file has `tag` in it, and returns its name by digest.
fn push(site: &Site, tag: &str) -> String {
    site.build(tag, tag.as_bytes());
    let report = site.transfer(&format!("push src:{tag} {}/app:{tag}", site.host));
    report["reference"].as_str().unwrap().into()
}

fn hex_of(image: &str) -> &str {
    image.rsplit_once(':').unwrap().1
}

fn pull(host: &str, key: &str, tag: &str) -> String {
    format!("pull --cosign-key {key}.pub {host}/app:{tag} out:{tag}")
}

#[test]
fn pull_and_a_lazy_mount_take_only_what_the_key_signed() {
    for (cosign, place) in COSIGNS.iter().zip([".sig", ""]) {
        let site = Site::new();
        let (signed, unsigned) = (push(&site, "v1"), push(&site, "v2"));
        cosign.keygen(&site, "ours");
        cosign.keygen(&site, "other");
        cosign.vouch(&site, "sign", "other", &signed);
        let refusal = |key, tag| site.refusal(&pull(&site.host, key, tag));
        assert_says(&refusal("ours", "v1"), "is by another key");
        assert_says(&refusal("ours", "v2"), "it has no cosign signature");
        assert!(!site.path("out").exists());

        cosign.vouch(&site, "sign", "ours", &signed);
        let relay = Relay::passing(&site.host);
        let report = site.transfer(&pull(&relay.host, "ours", "v1"));
        site.assert_copied("out", "v1");
        // Once the signature holds, the tag is not asked for again.
        let log = relay.take_log();
        let by_tag = |it: &&Message| it.path().ends_with("/manifests/v1");
        assert_eq!(log.requests.iter().filter(by_tag).count(), 1);
        assert_eq!(
            hex_of(report["reference"].as_str().unwrap()),
            hex_of(&signed)
        );

        // Each format has a place of its own. There, a signature is put beside another image.
        let [from, to] = [&signed, &unsigned].map(|it| format!("sha256-{}{place}", hex_of(it)));
        let relay = Relay::new(&site.host, move |mut request, registry| {
            request.first_line = request.first_line.replace(&to, &from);
            request.pass(registry)
        });
        let error = site.refusal(&pull(&relay.host, "ours", "v2"));
        assert_says(&error, "is that of another image");

        let mount = |tag| {
            let lazy = format!("--plain-http --lazy {}/app:{tag}", site.host);
            site.command(&format!(
                "puzzlefs mount --cosign-key ours.pub {lazy} lazy:a mnt"
            ))
        };
        assert_says(&mount("v2").fails(), "it has no cosign signature");
        mount("v1").succeeds();
        assert_eq!(fs::read(site.path("mnt/file")).unwrap(), b"v1");
    }
}

#[test]
fn build_checks_an_index_and_takes_no_attestation_for_a_signature() {
    for cosign in COSIGNS.iter() {
        let site = Site::new();
        site.dir.write("tree/file", "content");
        site.dir.write("predicate.json", r#"{"verdict": "bad"}"#);
        let report = site.transfer(&format!("publish tree {}/app:v1", site.host));
        let index = report["reference"].as_str().unwrap();
        cosign.keygen(&site, "ours");
        let attest = "attest --predicate predicate.json --type https://scanner.example/v1";
        cosign.vouch(&site, attest, "ours", index);

        let source = format!("--cosign-key ours.pub docker://{}/app:v1", site.host);
        let build = format!("build {source} out:v1");
        let publish = format!("publish {source} {}/copy:v1", site.host);
        assert_says(&site.refusal(&build), "cannot trust");
        assert_says(&site.refusal(&publish), "cannot trust");
        cosign.vouch(&site, "sign", "ours", index);
        site.run(&format!("puzzlefs {build} --plain-http"));
        assert_eq!(site.run("puzzlefs cat out:v1 file"), "content");
        site.transfer(&publish);
    }
}

/// Debian's registry lacks that API, so the relay answers from the index that stands in for it.
#[test]
fn a_bundle_is_found_on_a_later_page_of_the_referrers_api() {
    let (site, cosign) = (Site::new(), &COSIGNS[1]);
    let signed = push(&site, "v1");
    cosign.keygen(&site, "ours");
    cosign.vouch(&site, "sign", "ours", &signed);
    let relay = Relay::new(&site.host, |mut request, registry| {
        let path = request.path().to_owned();
        if path.contains("/manifests/sha256-") {
            return Message::reply(404, &[], "");
        }
        if path.contains("/referrers/") && !path.ends_with("?page=2") {
            let link = format!("<{path}?page=2>; rel=\"next\"");
            return Message::reply(200, &[("link", &link)], r#"{"manifests": []}"#);
        }
        let line = request.first_line.replace("?page=2", "");
        request.first_line = line.replace("/referrers/sha256:", "/manifests/sha256-");
        request.pass(registry)
    });
    let report: Value = site.transfer(&pull(&relay.host, "ours", "v1"));
    assert_eq!(report["transferred"], relay.take_log().bytes);
    site.assert_copied("out", "v1");
}

#[test]
fn keys_that_cosign_imports_work_too() {
    let site = Site::new();
    for (number, cosign) in COSIGNS.iter().enumerate() {
        for (name, algorithm) in [
            ("p384", "EC -pkeyopt ec_paramgen_curve:P-384"),
            ("rsa", "RSA -pkeyopt rsa_keygen_bits:2048"),
            ("ed25519", "ED25519"),
        ] {
            // cosign 3 fails its own check of such a signature.
            if (number, name) == (1, "ed25519") {
                continue;
            }
            let name = &format!("{name}-{number}");
            site.run(&format!(
                "openssl genpkey -out {name} -algorithm {algorithm}"
            ));
            let import = format!("import-key-pair --key {name} --output-key-prefix {name}");
            // Debian's cosign 2 imports no key, but signs with one that was.
            COSIGNS[1].run(&site, &import);
            cosign.vouch(&site, "sign", name, &push(&site, name));
            site.transfer(&pull(&site.host, name, name));
        }
    }
}

#[test]
fn the_flag_is_never_without_effect() {
    let site = Site::new();
    site.build("v1", b"content");
    site.run("puzzlefs keygen key.pem");
    for (command, reason) in [
        ("pull oci:src:v1 out:v1", "only an image that comes from a"),
        ("build tree out:v1", "only an image that comes from a"),
        ("mount src:v1 mnt", "only an image that comes from a"),
        (
            &format!("publish tree {}/app:v1", site.host),
            "only an image",
        ),
        (
            &format!("pull {}/app:v1 out:v1", site.host),
            "is a private key",
        ),
    ] {
        assert_says(
            &site.refusal(&format!("{command} --cosign-key key.pem")),
            reason,
        );
    }
}
