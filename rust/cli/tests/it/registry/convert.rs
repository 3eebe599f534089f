//! Ordinary images, converted straight from a registry.

use puzzlefs_store::{Manifest, Store, media_type, to_json};
use serde_json::json;

use super::relay::{Relay, Reply};
use super::site::{MIB, Site, assert_says};
use crate::sandbox::noise;

/// Pushes `app:v1`, an index of two platforms. The file `/machine` says which an image is for.
fn publish_ordinary(site: &Site) {
    let writer = Store::create(site.path("ordinary"))
        .unwrap()
        .writer()
        .unwrap();
    site.dir.write("tree/data", noise(1, MIB));
    let manifests = ["riscv64", "s390x"].map(|machine| {
        site.dir.write("tree/machine", machine);
        site.run("tar -cf layer.tar -C tree .");
        let tar = std::fs::read(site.path("layer.tar")).unwrap();
        let layer = writer
            .put_as("application/vnd.oci.image.layer.v1.tar", &tar)
            .unwrap();
        let config = json!({
            "architecture": machine,
            "os": "linux",
            "config": {"Entrypoint": ["/the-entry-point"]},
            "rootfs": {"type": "layers", "diff_ids": [layer.digest]},
        });
        let config = writer
            .put_as(media_type::CONFIG, &to_json(&config))
            .unwrap();
        let manifest = to_json(&Manifest::new(config, vec![layer]));
        let mut entry = writer.put_as(media_type::MANIFEST, &manifest).unwrap();
        entry.platform = format!("linux/{machine}").parse().ok();
        entry
    });
    let index = to_json(&json!({"schemaVersion": 2, "manifests": manifests}));
    writer
        .tag("v1", &writer.put_as(media_type::INDEX, &index).unwrap())
        .unwrap();
    site.skopeo_copy(
        "--all oci:ordinary:v1",
        &format!("docker://{}/app:v1", site.host),
    );
}

#[test]
fn the_chosen_platform_is_converted_and_travels_with_its_config_and_extension() {
    let site = Site::new();
    publish_ordinary(&site);
    let cutting = Relay::new(&site.host, |request, registry| {
        match request.ask(registry) {
            reply if reply.body.len() > 600_000 => Reply::Cut(reply, 600_000),
            reply => Reply::Whole(reply),
        }
    });
    let build = format!("build docker://{}/app:v1 src:v1 --platform", cutting.host);
    assert_says(
        &site.refusal(&format!("{build} linux/mips")),
        "linux/riscv64, linux/s390x",
    );
    site.run(&format!("puzzlefs {build} linux/s390x --plain-http"));

    let policy =
        r#"(memory (export "memory") 1) (func (export "authorize") (result i32) i32.const 0)"#;
    site.dir.write("policy.wat", format!("(module {policy})"));
    let key = site.run("puzzlefs ext keygen key");
    site.run("puzzlefs ext sign --key key policy.wat -o policy.wasm");
    site.run("puzzlefs ext attach src:v1 policy.wasm");

    site.transfer(&format!("push src:v1 {}/packed:v1", site.host));
    site.transfer(&format!("pull {}/packed:v1 out:v1", site.host));
    site.run("puzzlefs gc src");
    assert_eq!(site.blobs("out"), site.blobs("src"));
    assert_eq!(
        site.run(&format!("puzzlefs cat --ext-key {key} out:v1 /machine")),
        "s390x"
    );
    assert_says(
        &site.run("puzzlefs inspect --json out:v1"),
        "/the-entry-point",
    );
}

#[test]
fn a_damaged_layer_is_not_converted() {
    let site = Site::new();
    publish_ordinary(&site);
    let relay = Relay::new(&site.host, |request, registry| {
        let mut reply = request.ask(registry);
        if let Some(byte) = reply.body.get_mut(MIB / 2) {
            *byte ^= 1;
        }
        Reply::Whole(reply)
    });
    site.refusal(&format!(
        "build docker://{}/app:v1 out:v1 --platform linux/s390x",
        relay.host
    ));
    assert_eq!(site.tagged("out", "v1"), None);
}
