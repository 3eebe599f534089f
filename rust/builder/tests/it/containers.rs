//! Finding an image in a layout or an archive.

use std::{fs, path::Path};

use puzzlefs_builder::{Options, Source, build};
use puzzlefs_store::{
    Descriptor, Digest, ImageRef, Manifest, Store, from_json, media_type, to_json,
};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::{
    archive::{gzip, tar, write_oci},
    support::*,
};

fn write_sample(dir: &Path, architecture: &str) -> Descriptor {
    let lower = tar().file("arch", architecture).file("gone", "").end();
    write_oci(
        dir,
        architecture,
        &[lower, tar().file(".wh.gone", "").end()],
    )
}

fn config(output: &Output) -> Value {
    from_json(output.reader.image().config().unwrap()).unwrap()
}

#[test]
fn every_form_that_skopeo_writes_gives_the_same_files_and_config() {
    let dir = tempdir().unwrap();
    write_sample(&dir.path().join("oci"), "amd64");
    shell(
        &dir,
        "copy() { skopeo --insecure-policy copy oci:oci:amd64 \"$@\"; }
         copy oci-archive:oci.tar:v1
         copy docker-archive:docker.tar:web:latest
         copy oci:zstd:v1 --dest-compress-format zstd
         gzip -k docker.tar",
    );
    for (prefix, name) in [
        ("oci:", "oci:amd64"),
        ("oci:", "zstd"),
        ("oci-archive:", "oci.tar"),
        ("oci-archive:", "oci.tar:v1"),
        ("docker-archive:", "docker.tar"),
        ("docker-archive:", "docker.tar.gz:web"),
    ] {
        let output = from_name(prefix, dir.path().join(name)).unwrap();
        assert_eq!(output.summary(), "arch=amd64", "{name}");
        let expected =
            json!({"Entrypoint": ["/bin/app"], "Env": ["A=1"], "Labels": {"team": "web"}});
        assert_eq!(config(&output)["config"], expected, "{name}");
    }
    assert_fails(
        from_name("docker-archive:", dir.path().join("docker.tar:db")),
        "web:latest",
    );
    assert_fails(
        from_name("docker-archive:", dir.path().join("oci.tar")),
        "no \"manifest.json\"; put oci-archive: before it",
    );
    for (name, hint) in [
        ("oci", "oci:"),
        ("oci.tar", "oci-archive:"),
        ("docker.tar", "docker-archive:"),
    ] {
        assert!(from_path(dir.path().join(name)).warnings[0].contains(hint));
    }
}

#[test]
fn an_empty_manifest_in_an_archive_is_not_called_missing() {
    let dir = tempdir().unwrap();
    let archive = dir.path().join("docker.tar");
    fs::write(&archive, tar().file("manifest.json", "").end()).unwrap();
    assert_fails(from_name("docker-archive:", archive), "EOF while parsing");
}

#[test]
fn the_platform_is_chosen_from_an_index() {
    let dir = tempdir().unwrap();
    let host = puzzlefs_store::Platform::host().architecture;
    let mut entries = ["mips", "arm", "mipsle", &host]
        .map(|it| write_sample(dir.path(), it))
        .to_vec();
    entries.insert(0, entries[0].clone());
    entries[0].platform = Some("unknown/unknown".parse().unwrap());
    entries[2].platform = Some("linux/arm/v6".parse().unwrap());
    let writer = Store::open(&dir).unwrap().writer().unwrap();
    let index = to_json(&json!({"schemaVersion": 2, "manifests": entries}));
    writer
        .tag("all", &writer.put_as(media_type::INDEX, &index).unwrap())
        .unwrap();

    let choose = |tag: Option<&str>, platform: Option<&str>| {
        let platform = platform.map(|it| it.parse().unwrap());
        let source = Source::Oci(dir.path().into(), tag.map(Into::into));
        try_build(
            source,
            &Options {
                platform,
                ..Options::default()
            },
        )
    };
    assert_eq!(
        choose(Some("all"), None).unwrap().summary(),
        format!("arch={host}")
    );
    assert_eq!(
        choose(Some("all"), Some("linux/arm/v6")).unwrap().summary(),
        "arch=arm"
    );
    let foreign = choose(Some("mips"), None).unwrap();
    let entry = Store::open(&foreign.name.dir)
        .unwrap()
        .resolve("test")
        .unwrap();
    assert_eq!(entry.platform.unwrap().to_string(), "linux/mips");
    assert_fails(
        choose(Some("all"), Some("linux/arm/v7")),
        "--platform: linux/mips, linux/arm/v6",
    );
    assert_fails(
        choose(Some("mips"), Some("linux/arm")),
        "no image for linux/arm",
    );
    assert_fails(choose(None, None), "add :TAG to choose one of: all,");
    assert_fails(choose(Some("al"), None), "no tag \"al\"");
}

#[test]
fn a_damaged_or_missing_blob_is_named() {
    let dir = tempdir().unwrap();
    let entry = write_sample(dir.path(), "amd64");
    let store = Store::open(&dir).unwrap();
    let manifest: Manifest = from_json(&store.read(&entry.digest).unwrap()).unwrap();
    for digest in [
        entry.digest,
        manifest.config.digest,
        manifest.layers[1].digest,
    ] {
        let (path, intact) = (store.blob_path(&digest), store.read(&digest).unwrap());
        for damaged in [&gzip(&tar().end()), &intact[..intact.len() / 2]] {
            fs::write(&path, damaged).unwrap();
            assert_fails(from_name("oci:", &dir), "it is damaged");
        }
        fs::remove_file(&path).unwrap();
        assert_fails(from_name("oci:", &dir), &digest.hex());
        fs::write(&path, intact).unwrap();
    }
    assert_fails(
        from_name("oci:", &from_tar(tar()).name.dir),
        "a PuzzleFS image already",
    );
}

#[test]
fn a_docker_archive_may_link_its_layers_and_is_checked() {
    let layer = tar().file("a", "1").end();
    let saved = |digest: Digest| {
        let config = json!({"rootfs": {"diff_ids": [digest, digest]}}).to_string();
        let manifest =
            r#"[{"Config": "c.json", "RepoTags": null, "Layers": ["1/l.tar", "2/l.tar"]}]"#;
        let archive = tar()
            .entry(b'0', "1/l.tar", "", &gzip(&layer))
            .symlink("2/l.tar", "../1/l.tar");
        let archive = archive
            .file("c.json", &config)
            .file("manifest.json", &format!("\u{feff}{manifest}\r\n"));
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, archive.end()).unwrap();
        from_name("docker-archive:", &file)
    };
    assert_eq!(saved(Digest::of(&layer)).unwrap().summary(), "a=1");
    assert_fails(saved(Digest::of(b"")), "it is damaged");
}

#[test]
fn a_build_on_a_base_is_whole_and_keeps_its_config() {
    let dir = tempdir().unwrap();
    write_sample(dir.path(), "amd64");
    let base = from_name("oci:", &dir).unwrap();
    let name = ImageRef {
        tag: "next".into(),
        ..base.name.clone()
    };
    let on = |base| {
        let options = Options {
            base: Some(base),
            ..Options::default()
        };
        build(stream(&tar().file("new", "").end()), &name, &options)
    };
    assert!(
        on("tset")
            .unwrap_err()
            .to_string()
            .contains("no tag \"tset\"")
    );
    on("test").unwrap();
    let next = open(&name);
    assert_eq!(next.image().config(), base.reader.image().config());
    assert_eq!(
        (next.image().layer_count(), next.image().totals().inodes),
        (1, 2)
    );
}
