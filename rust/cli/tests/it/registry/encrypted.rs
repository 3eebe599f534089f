//! Encrypted images in a registry.

use std::fs;

use super::site::{MIB, Site};
use crate::encryption::{KEY, SECRET, holds, text};

/// Builds `src:v1` and `src:v2`, which has a change in every chunk, and pushes both with the key.
fn with_versions(flag: &str, key: &str) -> Site {
    let site = Site::new();
    site.dir.write("key", KEY);
    site.dir.write("tree/secret", SECRET);
    let mut content = text(1, 3 * MIB);
    for (tag, base) in [("v1", ""), ("v2", " --base v1")] {
        content.iter_mut().step_by(5000).for_each(|byte| *byte += 1);
        site.dir.write("tree/text", &content);
        site.run(&format!("puzzlefs build {flag} tree src:{tag}"));
        site.transfer(&format!(
            "push src:{tag} {}/app:{tag}{base}{key}",
            site.host
        ));
    }
    site
}

/// Returns the bytes that the second version took.
fn update(site: &Site, dir: &str, flags: &str) -> u64 {
    site.transfer(&format!("pull {}/app:v1 {dir}:v1", site.host));
    let report = site.transfer(&format!("pull {}/app:v2 {dir}:v2{flags}", site.host));
    assert_eq!(site.blobs(dir), site.blobs("src"));
    report["transferred"].as_u64().unwrap()
}

#[test]
fn it_travels_without_the_key_and_gets_deltas_with_it() {
    let site = with_versions("--encrypt key", " -o key_file=key");
    let whole = update(&site, "keyless", "");
    let patched = update(&site, "keyed", " -o key_file=key");
    assert!(patched < whole / 20, "{patched} of {whole}");

    let clear = with_versions("-c", "");
    assert!(whole * 10 <= update(&clear, "whole", " --no-deltas") * 12);
    assert!(patched * 10 <= update(&clear, "patched", "") * 12);

    site.skopeo_copy(&format!("docker://{}/app:v2", site.host), "oci:copy:v2");
    site.skopeo_copy("oci:src:v2", "oci:plain:v2");
    for source in ["copy", "plain"] {
        site.transfer(&format!("pull oci:{source}:v2 from-{source}:v2"));
        site.run(&format!("puzzlefs verify -o key_file=key from-{source}:v2"));
    }
    for entry in fs::read_dir(site.path("copy/blobs/sha256")).unwrap() {
        let blob = fs::read(entry.unwrap().path()).unwrap();
        assert!(!holds(&blob, "secret") && !holds(&blob, "PZFSDIX1"));
    }
}

#[test]
fn a_push_without_the_key_or_over_another_image_makes_no_delta() {
    let site = with_versions("--encrypt key", "");
    assert!(update(&site, "host", " -o key_file=key") > MIB as u64);
    site.run("puzzlefs build -c tree src:clear");
    for image in ["src:clear", "-o key_file=key src:v2"] {
        let line = format!("puzzlefs push --plain-http {image} {}/app:v1", site.host);
        let output = site.command(&line).output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
    }
}

#[test]
fn it_mounts_lazily_as_root() {
    let site = with_versions("--encrypt key", " -o key_file=key");
    site.transfer(&format!("pull {}/app:v1 host:v1", site.host));
    site.run(&format!(
        "puzzlefs mount --plain-http -o key_file=key --lazy {}/app:v2 host:v2 mnt",
        site.host
    ));
    site.run("diff -r tree mnt");
    site.run("puzzlefs umount mnt");
}
