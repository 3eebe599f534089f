//! What arrives, and how much is moved for it.

use std::fs;

use puzzlefs_store::Store;
use puzzlefs_testkit::{fixture, fixtures};

use super::relay::{Message, Relay};
use super::site::{MIB, Site, assert_says};
use crate::sandbox::noise;

#[test]
fn images_of_every_generation_keep_their_digests() {
    let site = Site::new();
    for fixture in fixtures() {
        let (source, tag) = (fixture.unpack(), &fixture.tag);
        let (dir, remote) = (&fixture.image, format!("{}/app:{tag}", site.host));
        site.transfer(&format!("push {} {remote}", source.image(tag)));
        site.transfer(&format!("pull {remote} {dir}:{tag}"));
        assert_eq!(
            site.tagged(dir, tag).unwrap().hex(),
            fixture.manifest_digest
        );
        site.run(&format!("puzzlefs gc {dir}"));
        site.run(&format!("puzzlefs verify {dir}:{tag}"));
    }
}

#[test]
fn a_delta_keeps_the_chunks_of_its_lower_layers_if_the_store_has_them() {
    let site = Site::new();
    let source = fixture("golden-head", "delta").unpack();
    site.transfer(&format!(
        "push {} {}/app:v1",
        source.image("delta"),
        site.host
    ));
    site.transfer(&format!("pull {}/app:v1 full:v1", site.host));
    site.skopeo_copy(&format!("oci:{}", source.image("delta")), "dir:listed");
    let listed = fs::read_dir(site.path("listed")).unwrap().count() - 1;
    assert!(site.blobs("full").len() > listed);
}

#[test]
fn an_update_moves_only_what_the_other_side_lacks() {
    let site = Site::new();
    let relay = Relay::passing(&site.host);
    let moved = |arguments: String| {
        let report = site.transfer(&arguments.replace("REMOTE", &format!("{}/app", relay.host)));
        let bytes = relay.take_log().bytes;
        assert_eq!(report["transferred"], bytes);
        bytes
    };
    let mut content = site.publish(12 * MIB);
    assert!(moved("pull REMOTE:v1 out:v1".into()) > 12 * MIB);
    content.splice(5 * MIB..5 * MIB, noise(2, 10_000));
    site.build("v2", &content);

    let with_base = moved("push --base v1 src:v2 REMOTE:based".into());
    assert!(with_base < MIB / 2, "{with_base}");
    let without = moved("push src:v2 REMOTE:v2".into());
    assert!((with_base..3 * MIB).contains(&without), "{without}");
    assert!(moved("push src:v2 REMOTE:again".into()) < 4096);
    assert!(moved("pull REMOTE:v2 out:v2".into()) < MIB / 2);
    assert!(moved("pull REMOTE:v2 out:v2".into()) < 20_000);
    site.assert_copied("out", "v2");
    assert_eq!(site.blobs("out"), site.blobs("src"));

    moved("pull REMOTE:based fresh:v2".into());
    site.assert_copied("fresh", "v2");
    assert!(site.blobs("fresh").len() < site.blobs("src").len());
}

#[test]
fn raw_chunks_travel_compressed_over_few_connections() {
    let site = Site::new();
    let text: Vec<u8> = noise(1, 8 * MIB)
        .iter()
        .map(|byte| b'a' + byte % 4)
        .collect();
    site.build("v1", &text);
    site.transfer(&format!("push src:v1 {}/app:v1", site.host));
    let relay = Relay::passing(&site.host);
    site.transfer(&format!("pull {}/app:v1 out:v1 --transfers 2", relay.host));
    let log = relay.take_log();
    assert!(log.bytes < 4 * MIB && log.requests.len() < 30);
    assert!(log.connections <= 2, "{}", log.connections);
    site.assert_copied("out", "v1");
}

#[test]
fn without_ranges_each_pack_is_fetched_once() {
    let site = Site::new();
    site.publish(4 * MIB);
    for refuses in [false, true] {
        let dir = format!("out-{refuses}");
        site.transfer(&format!("pull {}/app:v1 {dir}:v1", site.host));
        let store = Store::open(site.path(&dir)).unwrap();
        let chunks = site
            .blobs(&dir)
            .into_iter()
            .map(|blob| store.blob_path(&blob));
        let chunks = chunks.filter(|path| path.metadata().unwrap().len() > 16_000);
        chunks
            .step_by(2)
            .for_each(|path| fs::remove_file(path).unwrap());

        let relay = Relay::new(&site.host, move |mut request, registry| {
            match request.headers.remove("range") {
                Some(_) if refuses => Message::reply(501, &[], ""),
                _ => request.pass(registry),
            }
        });
        site.transfer(&format!("pull {}/app:v1 {dir}:v1", relay.host));
        assert!((3 * MIB..4 * MIB + 50_000).contains(&relay.take_log().bytes));
        site.assert_copied(&dir, "v1");
    }
}

#[test]
fn a_pull_repairs_damaged_blobs_and_a_push_refuses_them() {
    let site = Site::new();
    site.publish(MIB);
    let (store, blobs) = (Store::open(site.path("src")).unwrap(), site.blobs("src"));
    for blob in &blobs {
        let mut bytes = store.read(blob).unwrap();
        bytes[0] ^= 1;
        fs::write(store.blob_path(blob), bytes).unwrap();
        assert_says(
            &site.refusal(&format!("push src:v1 {}/app:bad", site.host)),
            "damaged",
        );
        site.transfer(&format!("pull {}/app:v1 src:v1", site.host));
    }
    assert_eq!(site.blobs("src"), blobs);
    assert_says(
        &site.refusal(&format!("pull {}/app:bad out:v1", site.host)),
        "404",
    );
    assert!(!site.path("out").exists());
}

#[test]
fn skopeo_moves_a_pushed_image_and_its_digest_pins_it() {
    let (site, mirror) = (Site::new(), Site::new());
    site.build("v1", &[noise(1, MIB), vec![0; MIB]].concat());
    let pushed = site.transfer(&format!("push src:v1 {}/app:v1", site.host));
    site.skopeo_copy(
        &format!("docker://{}/app:v1", site.host),
        &format!("docker://{}/app:v1", mirror.host),
    );
    let pinned = pushed["reference"]
        .as_str()
        .unwrap()
        .replace(&site.host, &mirror.host);
    assert_eq!(
        site.transfer(&format!("pull {pinned} out:v1"))["manifest"],
        pushed["manifest"]
    );
    site.assert_copied("out", "v1");
    assert_says(
        &site.refusal(&format!("push src:v1 {pinned}")),
        "name a tag",
    );
}

#[test]
fn upstreams_form_is_pulled_as_skopeo_pushed_it() {
    let site = Site::new();
    for (image, tag) in [
        ("golden-v020", "plain"),
        ("golden-head", "zstd"),
        ("golden-head", "delta-zstd"),
    ] {
        let fixture = fixture(image, tag);
        let (source, remote) = (fixture.unpack(), format!("{}/app:{tag}", site.host));
        site.skopeo_copy(
            &format!("oci:{}", source.image(tag)),
            &format!("docker://{remote}"),
        );
        site.transfer(&format!("pull {remote} {tag}:v1"));
        assert_eq!(
            site.tagged(tag, "v1").unwrap().hex(),
            fixture.manifest_digest
        );
        site.run(&format!("puzzlefs verify {tag}:v1"));
        // It may lack the chunks of lower layers, which must not stop a push.
        site.transfer(&format!("push {tag}:v1 {}/app:packed", site.host));
    }
}

/// The fixture is `faults-v020:edit`, pushed by release 0.1.0 and saved with skopeo.
#[test]
fn the_first_pack_format_stays_readable() {
    let site = Site::new();
    let archive = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../tests/fixtures/packed-v1.tar"
    );
    fs::copy(archive, site.path("packed.tar")).unwrap();
    site.run("tar -xf packed.tar");
    site.skopeo_copy("oci:packed:v1", &format!("docker://{}/app:v1", site.host));
    site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
    assert_eq!(
        site.tagged("out", "v1").unwrap().hex(),
        fixture("faults-v020", "edit").manifest_digest
    );
    site.run("puzzlefs verify out:v1");
}
