//! No build takes the wrong image, or a part of one.

use std::{collections::BTreeMap, fs};

use puzzlefs_store::{Digest, Platform, REF_NAME, media_type};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::{
    archive::{gzip, tar},
    support::*,
};

const LAYER: &str = "application/vnd.oci.image.layer.v1.tar";

/// The files of a layout or of what `docker save` writes.
#[derive(Clone, Default)]
struct Files(BTreeMap<String, Vec<u8>>);

fn layer(text: &str) -> Vec<u8> {
    tar().file("f", text).end()
}

fn with(mut entry: Value, key: &str, value: Value) -> Value {
    entry[key] = value;
    entry
}

fn platform(entry: Value, architecture: &str) -> Value {
    with(
        entry,
        "platform",
        json!({"os": "linux", "architecture": architecture}),
    )
}

fn path_of(entry: &Value) -> String {
    format!(
        "blobs/{}",
        entry["digest"].as_str().unwrap().replace(':', "/")
    )
}

impl Files {
    fn blob(&mut self, kind: &str, bytes: impl AsRef<[u8]>) -> Value {
        let bytes = bytes.as_ref();
        let entry = json!({"mediaType": kind, "digest": Digest::of(bytes), "size": bytes.len()});
        self.0.insert(path_of(&entry), bytes.into());
        entry
    }

    fn config(&mut self, architecture: &str, layers: &[&[u8]]) -> Value {
        let ids: Vec<_> = layers.iter().map(|it| Digest::of(it)).collect();
        let config =
            json!({"os": "linux", "architecture": architecture, "rootfs": {"diff_ids": ids}});
        self.blob(media_type::CONFIG, config.to_string())
    }

    fn manifest(&mut self, config: Value, layers: &[&[u8]]) -> Value {
        let layers: Vec<_> = layers.iter().map(|it| self.blob(LAYER, it)).collect();
        let manifest = json!({"schemaVersion": 2, "config": config, "layers": layers});
        self.blob(media_type::MANIFEST, manifest.to_string())
    }

    fn image_for(&mut self, architecture: &str, text: &str) -> Value {
        let config = self.config(architecture, &[&layer(text)]);
        self.manifest(config, &[&layer(text)])
    }

    fn image(&mut self, text: &str) -> Value {
        self.image_for(&Platform::host().architecture, text)
    }

    fn nested(&mut self, entries: &[Value]) -> Value {
        self.blob(media_type::INDEX, json!({"manifests": entries}).to_string())
    }

    fn index(&mut self, entries: &[Value]) -> &mut Self {
        let index = json!({"manifests": entries}).to_string();
        self.0.insert("index.json".into(), index.into());
        self
    }

    fn archive(&self) -> Vec<u8> {
        let add = |tar: crate::archive::Tar, (path, bytes): (&String, &Vec<u8>)| {
            tar.entry(b'0', path, "", bytes)
        };
        self.0.iter().fold(tar(), add).end()
    }

    fn build_as(&self, prefix: &str, suffix: &str) -> Result<Output, String> {
        let dir = tempdir().unwrap();
        fs::write(dir.path().join("input"), self.archive()).unwrap();
        from_name(prefix, dir.path().join(format!("input{suffix}")))
    }

    /// Builds from the layout as an archive and as a directory, which must agree.
    fn build(&self, suffix: &str) -> Result<Output, String> {
        let dir = tempdir().unwrap();
        fs::write(dir.path().join("input"), self.archive()).unwrap();
        shell(&dir, "mkdir layout; tar -C layout -xf input");
        let unpacked = from_name("oci:", dir.path().join(format!("layout{suffix}")));
        let packed = self.build_as("oci-archive:", suffix);
        assert_eq!(
            unpacked.ok().map(|it| it.built),
            packed.as_ref().ok().map(|it| it.built)
        );
        packed
    }

    #[track_caller]
    fn gives(&self, suffix: &str, text: &str) {
        assert_eq!(self.build(suffix).unwrap().summary(), format!("f={text}"));
    }
}

#[test]
fn images_with_one_tag_are_listed_and_chosen_by_name_or_digest() {
    let mut files = Files::default();
    let plain = ["apple", "berry"].map(|name| files.image(name));
    let named = |entry: &Value, name| {
        let name = format!("docker.io/library/{name}:latest");
        with(
            entry.clone(),
            "annotations",
            json!({REF_NAME: "latest", "io.containerd.image.name": name}),
        )
    };
    files.index(&[named(&plain[0], "apple"), named(&plain[1], "berry")]);
    for suffix in ["", ":latest"] {
        assert_fails(
            files.build(suffix),
            "one of: docker.io/library/apple:latest, docker.io/library/berry:latest",
        );
    }
    for suffix in [":berry", ":berry:latest", ":docker.io/library/berry:latest"] {
        files.gives(suffix, "berry");
    }
    files
        .index(&[named(&plain[0], "apple"), named(&plain[0], "alias")])
        .gives("", "apple");

    let digest = plain[1]["digest"].as_str().unwrap();
    assert_fails(files.index(&plain).build(""), digest);
    files.gives(&format!(":{digest}"), "berry");
}

#[test]
fn images_whose_entries_name_no_platform_are_told_apart_by_their_configs() {
    let mut files = Files::default();
    let entries = [files.image_for("sparc", "foreign"), files.image("ours")];
    files.index(&entries).gives("", "ours");
    let nested = files.nested(&entries);
    files.index(&[nested]).gives("", "ours");
}

#[test]
fn signatures_are_passed_over_whether_or_not_their_entries_say_what_they_are() {
    let mut files = Files::default();
    let (image, kind) = (
        files.image("x"),
        "application/vnd.dev.sigstore.bundle.v0.3+json",
    );
    let (empty, payload) = (
        files.blob(media_type::EMPTY, "{}"),
        files.blob(kind, "{\"a\":1}"),
    );
    for body in [
        json!({"artifactType": kind, "config": empty, "layers": [empty]}),
        json!({"artifactType": kind, "config": empty, "layers": [payload]}),
        json!({"config": files.config("", &[]), "layers": [payload]}),
        json!({"config": empty, "layers": []}),
    ] {
        let bare = files.blob(
            media_type::MANIFEST,
            with(body, "schemaVersion", 2.into()).to_string(),
        );
        let tag = json!({REF_NAME: format!("sha256-{}.sig", "0".repeat(64))});
        for signature in [
            with(bare.clone(), "artifactType", kind.into()),
            with(bare.clone(), "annotations", tag),
            bare,
        ] {
            let entries = [signature, image.clone()];
            let nested = files.nested(&entries);
            files.index(&entries).gives("", "x");
            files.index(&[nested]).gives("", "x");
            assert_fails(
                files.index(&entries[..1]).build(""),
                "not a container image",
            );
        }
    }
}

#[test]
fn every_layer_is_checked_against_its_diff_id() {
    let (old, new) = (layer("old"), layer("new"));
    let build = |in_manifest: &[&[u8]], in_config: &[&[u8]]| {
        let mut files = Files::default();
        let config = files.config("amd64", in_config);
        let manifest = files.manifest(config, in_manifest);
        files.index(&[manifest]).build("")
    };
    assert_eq!(
        build(&[&gzip(&old), &new], &[&old, &new])
            .unwrap()
            .summary(),
        "f=new"
    );
    assert_fails(
        build(&[&old], &[&old, &new]),
        "1 layers, but its config says 2",
    );
    assert_fails(
        build(&[&old, &new], &[&old]),
        "2 layers, but its config says 1",
    );
    for stored in [new.clone(), gzip(&new)] {
        let expected = format!("layer 1 ({}): it is not the layer", Digest::of(&stored));
        assert_fails(build(&[&stored, &old], &[&old, &old]), &expected);
    }
}

#[test]
fn a_platform_that_was_not_saved_is_not_replaced_and_the_saved_one_is_named() {
    let host = Platform::host().architecture;
    for keeps_manifest in [false, true] {
        let mut files = Files::default();
        let absent = platform(files.image("absent"), &host);
        files
            .0
            .retain(|path, _| keeps_manifest && *path == path_of(&absent));
        let present = platform(files.image_for("sparc", "x"), "sparc");
        let unsaved = platform(Files::default().image("y"), "alpha");
        let nested = files.nested(&[absent, unsaved, present]);
        let error = files.index(&[nested]).build("").err().unwrap();
        assert!(error.ends_with("with --platform: linux/sparc"), "{error}");
    }
}

#[test]
fn a_sha512_image_is_refused_by_name_and_spares_its_neighbours() {
    let mut files = Files::default();
    let long = json!({"digest": format!("sha512:{}", "0".repeat(128)), "size": 1});
    let (usual, tag) = (files.image("x"), |name| json!({REF_NAME: name}));
    let nested = files.nested(&[long.clone(), usual.clone()]);
    let entries = [(long, "long"), (usual, "usual"), (nested, "nested")];
    files.index(&entries.map(|(entry, name)| with(entry, "annotations", tag(name))));
    files.gives(":usual", "x");
    files.gives(":nested", "x");
    assert_fails(files.build(":long"), "is not a SHA-256 digest");
}

#[test]
fn the_advice_for_a_packed_image_works() {
    let mut old = Files::default();
    let (config, data) = (
        old.config("amd64", &[&layer("x")]),
        old.blob(LAYER, layer("x")),
    );
    let saved = json!([{"Config": path_of(&config), "Layers": [path_of(&data)]}]);
    old.0
        .insert("manifest.json".into(), saved.to_string().into());
    let with_empty_index = old.clone().index(&[]).clone();
    let mut layout = Files::default();
    let image = layout.image("x");
    layout.index(&[image]);

    for (files, right) in [
        (old, "docker-archive:"),
        (with_empty_index, "docker-archive:"),
        (layout, "oci-archive:"),
    ] {
        assert_eq!(files.build_as(right, "").unwrap().summary(), "f=x");
        for wrong in ["", "oci:", "oci-archive:", "docker-archive:"] {
            let said = match files.build_as(wrong, "") {
                _ if wrong == right => continue,
                Ok(output) => output.warnings.concat(),
                Err(error) => error,
            };
            assert!(said.contains(right), "{wrong} {said}");
        }
    }
    let web_app = tar().file("manifest.json", "[]").file("index.json", "{}");
    assert!(from_tar(web_app).warnings.is_empty());
}
