//! Short names, mirrors, and images that are not in a registry.

use std::fs;

use puzzlefs_store::{Platform, Store, media_type, to_json};
use serde_json::json;

use super::relay::{Relay, Reply};
use super::site::{MIB, Site, assert_says};
use crate::common::Run;
use crate::sandbox::blob_with;

#[test]
fn a_short_name_goes_where_registries_conf_says() {
    let site = Site::new();
    site.build("v1", b"content");
    let host = &site.host;
    // Were the name to reach for Docker Hub, it would be stopped here.
    let blocked = "[[registry]]\nlocation = 'docker.io'\nblocked = true";
    let insecure = format!("[[registry]]\nlocation = '{host}'\ninsecure = true");
    let names =
        format!("unqualified-search-registries = ['{host}']\naliases = {{other = '{host}/app'}}");
    let conf = format!("\u{feff}{names}\n\n{insecure}\n{blocked}\n").replace('\n', " \r\n");
    site.dir.write("registries.conf", conf);
    assert_says(
        &site.run("puzzlefs push src:v1 docker://app:v1"),
        &format!("{host}/app@"),
    );
    site.run("puzzlefs pull docker://other:v1 out:v1");
    site.assert_copied("out", "v1");
}

#[test]
fn the_first_mirror_that_has_the_image_serves_it() {
    let (site, empty) = (Site::new(), Site::new());
    site.build("v1", b"content");
    site.transfer(&format!("push src:v1 {}/cache/app:v1", site.host));
    site.transfer(&format!("push src:v1 {}/app:only-here", site.host));
    let (origin, broken) = (
        Relay::passing(&site.host),
        Relay::new(&site.host, |_, _| Reply::None),
    );
    let mirrors = [
        broken.host,
        empty.host.clone(),
        format!("{}/cache", site.host),
    ];
    let mirrors = mirrors
        .map(|it| format!("[[registry.mirror]]\nlocation = '{it}'\n"))
        .concat();
    site.dir.write(
        "registries.conf",
        format!("[[registry]]\nlocation = '{}'\n{mirrors}", origin.host),
    );

    site.transfer(&format!("pull {}/app:v1 out:v1", origin.host));
    site.assert_copied("out", "v1");
    assert_eq!(origin.take_log().connections, 0);
    site.transfer(&format!("pull {}/app:only-here out:v2", origin.host));
    site.transfer(&format!("push src:v1 {}/app:pushed", origin.host));
    site.transfer(&format!("pull {}/app:pushed out:v3", site.host));
}

#[test]
fn a_pushed_image_comes_back_from_the_directory_that_skopeo_copied_it_into() {
    let site = Site::new();
    let content = site.publish(MIB);
    site.skopeo_copy(&format!("docker://{}/app:v1", site.host), "oci:copy:v1");
    site.run("puzzlefs pull oci:copy:v1 out:v1");
    site.assert_copied("out", "v1");
    site.run("puzzlefs pull oci:out:v1 again:v1");
    site.assert_copied("again", "v1");

    let pack = blob_with(&site.path("copy"), &content[..64]);
    fs::write(&pack, vec![0; pack.metadata().unwrap().len() as usize]).unwrap();
    assert_says(
        &site.command("puzzlefs pull oci:copy:v1 bad:v1").fails(),
        "copy holds damaged data",
    );
    assert_eq!(site.tagged("bad", "v1"), None);
}

#[test]
fn push_sends_the_image_that_a_mount_shows() {
    let site = Site::new();
    site.build("v1", b"ours");
    site.build("other", b"theirs");
    let store = Store::open(site.path("src")).unwrap();
    let entries = [
        ("v1", Platform::host()),
        ("other", "linux/mips64le".parse().unwrap()),
    ]
    .map(|(tag, platform)| {
        let mut entry = store.resolve(tag).unwrap();
        entry
            .annotations
            .values_mut()
            .for_each(|tag| *tag = "twice".into());
        entry.platform = Some(platform);
        entry
    });
    let index = to_json(&json!({"schemaVersion": 2, "manifests": entries}));
    site.dir.write("src/index.json", &index);
    let writer = store.writer().unwrap();
    writer
        .tag("index", &writer.put_as(media_type::INDEX, &index).unwrap())
        .unwrap();
    for tag in ["twice", "index"] {
        site.transfer(&format!("push src:{tag} {}/app:{tag}", site.host));
        site.transfer(&format!("pull {}/app:{tag} out:{tag}", site.host));
        for dir in ["src", "out"] {
            assert_eq!(site.run(&format!("puzzlefs cat {dir}:{tag} /file")), "ours");
        }
    }
}
