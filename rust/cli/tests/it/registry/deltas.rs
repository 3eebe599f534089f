//! Updates that travel as deltas.

use std::fs;

use puzzlefs_delta::Index;
use puzzlefs_store::{Digest, Manifest, Store, from_json};
use serde_json::{Value, json};

use super::lazy::{open, read};
use super::relay::{Message, Relay, Reply};
use super::site::{MIB, Site, assert_says};
use crate::common::Run;
use crate::sandbox::{Sandbox, blob_with, noise};

/// Bytes that compress to a half, so that chunks of them have to be compressed again.
fn program(seed: u64, len: usize) -> Vec<u8> {
    noise(seed, len).iter().map(|byte| byte % 16).collect()
}

/// The same with a change in every chunk.
fn rebuilt(program: &[u8]) -> Vec<u8> {
    let mut bytes = [b"longer", program].concat();
    bytes.iter_mut().step_by(3000).for_each(|byte| *byte += 1);
    bytes
}

/// Builds `src:old` and `src:v1` with these options, pushes both, and pulls the old one to `out`.
fn update(options: &str, len: usize) -> (Site, Vec<u8>) {
    let (site, old) = (Site::new(), program(1, len));
    site.dir.write("tree/lib-1.0/was-here", &old);
    site.run(&format!("puzzlefs build {options} tree src:old"));
    site.run("rm -r tree");
    site.dir.write("tree/file", rebuilt(&old));
    site.run(&format!("puzzlefs build {options} tree src:v1"));
    site.transfer(&format!("push src:old {}/app:old", site.host));
    site.transfer(&format!("push --base old src:v1 {}/app:v1", site.host));
    site.transfer(&format!("pull {}/app:old out:old", site.host));
    (site, rebuilt(&old))
}

fn transferred(site: &Site, arguments: &str) -> usize {
    let report = site.transfer(&arguments.replace("APP", &format!("{}/app", site.host)));
    report["transferred"].as_u64().unwrap() as usize
}

fn get(site: &Site, path: &str) -> Vec<u8> {
    let request = Message {
        first_line: format!("GET /v2/app/{path} HTTP/1.1"),
        headers: [("accept".into(), puzzlefs_store::media_type::MANIFEST.into())].into(),
        body: Vec::new(),
    };
    request.ask(&site.host).body
}

/// The layers of `app:TAG` whose types have this part.
fn layers(site: &Site, tag: &str, kind: &str) -> Vec<Digest> {
    let manifest: Manifest = from_json(&get(site, &format!("manifests/{tag}"))).unwrap();
    let chosen = manifest
        .layers
        .iter()
        .filter(|it| it.media_type.contains(kind));
    chosen.map(|it| it.digest).collect()
}

#[test]
fn a_moved_and_rebuilt_file_arrives_as_the_same_blobs_for_a_few_bytes() {
    for options in ["", "-c", "--level 7"] {
        let (site, _) = update(options, 3 * MIB);
        let relay = Relay::passing(&site.host);
        let bytes = transferred(&site, &format!("pull {}/app:v1 out:v1", relay.host));
        assert_eq!(bytes, relay.take_log().bytes);
        assert!(bytes < 25_000, "{options}: {bytes}");
        site.assert_copied("out", "v1");
        assert_eq!(site.blobs("out"), site.blobs("src"));
    }
}

#[test]
fn without_its_base_or_when_told_so_a_pull_takes_the_packs() {
    let (site, _) = update("-c", MIB);
    let relay = Relay::passing(&site.host);
    for arguments in ["fresh:v1", "out:v1 --no-deltas"] {
        assert!(transferred(&site, &format!("pull {}/app:v1 {arguments}", relay.host)) > MIB / 2);
    }
    let (requests, deltas) = (relay.take_log().requests, layers(&site, "v1", "delta"));
    assert_eq!(deltas.len(), 2);
    assert!(
        !requests
            .iter()
            .any(|it| deltas.iter().any(|delta| it.path().contains(&delta.hex())))
    );
    site.assert_copied("fresh", "v1");
    site.assert_copied("out", "v1");
}

#[test]
fn each_base_gets_a_delta_which_skopeo_carries() {
    let ((site, content), mirror) = (update("-c", MIB), Site::new());
    site.dir.write("tree/file", rebuilt(&content));
    site.run("puzzlefs build -c tree src:v2");
    transferred(&site, "push --base old --base v1 --base old src:v2 APP:v2");
    assert_eq!(layers(&site, "v2", "delta.index").len(), 2);
    site.skopeo_copy(
        &format!("docker://{}/app:v2", site.host),
        &format!("docker://{}/app:v2", mirror.host),
    );
    transferred(&site, "pull APP:v1 other:v1");
    for dir in ["out", "other"] {
        assert!(transferred(&site, &format!("pull {}/app:v2 {dir}:v2", mirror.host)) < 20_000);
        site.assert_copied(dir, "v2");
    }
}

#[test]
fn a_moved_tag_gets_a_delta_that_holds_nothing_of_the_old_image() {
    let (site, content) = (Site::new(), noise(1, MIB));
    let with = |secret: &[u8]| [&content[..5000], secret, &content[5000..]].concat();
    let patches_after = |secret: &[u8]| {
        site.build("old", &with(secret));
        transferred(&site, "push src:old APP:v1");
        transferred(&site, "pull APP:v1 out:v1");
        // As on a machine that has never had the old image.
        site.run("rm -r src");
        site.build("v1", &with(b"XXXXXXXX"));
        let pushed = site.transfer(&format!("push src:v1 {}/app:v1", site.host));
        assert_eq!(
            site.transfer(&format!("push src:v1 {}/app:v1", site.host))["reference"],
            pushed["reference"]
        );
        assert!(transferred(&site, "pull APP:v1 out:v1") < 10_000);
        site.assert_copied("out", "v1");
        site.run("rm -r out");

        let blob = |digest: &Digest| get(&site, &format!("blobs/{digest}"));
        let all = Vec::from_iter(layers(&site, "v1", "").iter().flat_map(blob));
        assert!(!all.windows(secret.len()).any(|it| it == secret));
        let index = Index::decode(&blob(&layers(&site, "v1", "delta.index")[0])).unwrap();
        blob(&layers(&site, "v1", "delta.patches")[0])
            .split_off(8 + index.chunks[0].place.start as usize)
    };
    assert_eq!(patches_after(b"hunter22"), patches_after(b"s3cr3t!?"));

    site.build("v1", &with(b"third"));
    transferred(&site, "push --no-deltas src:v1 APP:v1");
    assert_eq!(layers(&site, "v1", "delta"), []);
}

#[test]
fn a_delta_that_fails_gives_way_to_the_packs_and_says_so() {
    let (site, _) = update("-c", MIB);
    let [index, patches] = layers(&site, "v1", "delta").try_into().unwrap();
    type Fault = fn(&mut Message);
    let missing: Fault = |reply| reply.first_line = "HTTP/1.1 404 Gone".into();
    let damaged: Fault = |reply| {
        reply
            .body
            .iter_mut()
            .rev()
            .step_by(50)
            .for_each(|byte| *byte ^= 1)
    };
    let pull = |host: &str, dir: &str| {
        let output = site
            .command(&format!(
                "puzzlefs pull --plain-http {host}/app:v1 {dir}:v1"
            ))
            .output()
            .unwrap();
        let warnings = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            warnings.matches("in place of the delta").count(),
            1,
            "{warnings}"
        );
        site.assert_copied(dir, "v1");
    };
    for (number, (blob, fault)) in [
        (index, missing),
        (index, damaged),
        (patches, missing),
        (patches, damaged),
    ]
    .into_iter()
    .enumerate()
    {
        let relay = Relay::new(&site.host, move |request, registry| {
            let mut reply = request.ask(registry);
            if request.path().contains(&blob.hex()) {
                fault(&mut reply);
            }
            Reply::Whole(reply)
        });
        site.run(&format!("cp -r out out{number}"));
        pull(&relay.host, &format!("out{number}"));
    }
    let store = Store::open(site.path("out")).unwrap();
    let (largest, _) = store
        .blobs()
        .unwrap()
        .into_iter()
        .max_by_key(|(_, size)| *size)
        .unwrap();
    fs::write(store.blob_path(&largest), "damaged").unwrap();
    pull(&site.host, "out");
}

#[test]
fn a_lazy_store_fetches_each_patch_once_with_or_without_ranges() {
    let (site, content) = update("-c", 7 * MIB);
    site.run("mv out base");
    let patches = layers(&site, "v1", "delta.patches")[0].hex();
    for has_ranges in [true, false] {
        site.run("cp -r base out");
        let relay = Relay::new(&site.host, move |mut request, registry| {
            request
                .headers
                .retain(|name, _| has_ranges || name != "range");
            request.pass(registry)
        });
        let (reader, _causes) = open(&site, &relay.host);
        relay.take_log();
        read(&reader, 0, 1).unwrap();
        std::thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| assert!(read(&reader, 0, content.len()).unwrap() == content));
            }
        });
        let log = relay.take_log();
        assert!(log.requests.iter().all(|it| it.path().contains(&patches)));
        assert!(log.requests.len() <= if has_ranges { 4 } else { 1 } && log.bytes < 60_000);
        site.assert_copied("out", "v1");
        drop(reader);
        site.run("rm -r out");
    }
}

#[test]
fn the_registrys_garbage_collection_keeps_an_image_whole_with_its_delta() {
    let site = Site::with_config(Sandbox::new(), |config| {
        config["storage"] =
            json!({"filesystem": {"rootdirectory": "storage"}, "delete": {"enabled": true}});
    });
    let old = site.publish(MIB);
    transferred(&site, "pull APP:v1 out:old");
    let old_pack = *layers(&site, "v1", "pack.v1").last().unwrap();
    site.build("v1", &rebuilt(&old));
    transferred(&site, "push src:v1 APP:v1");
    let log = site.run("docker-registry garbage-collect --delete-untagged registry.yml");
    assert_says(&log, &format!("eligible for deletion: {old_pack}"));
    assert!(transferred(&site, "pull APP:v1 out:v1") < 20_000);
    transferred(&site, "pull APP:v1 fresh:v1");
    site.assert_copied("out", "v1");
    site.assert_copied("fresh", "v1");
}

/// The fixture has a store with one image, and a delta from it that uses every operation.
#[test]
fn the_first_delta_format_stays_readable() {
    let sandbox = Sandbox::new();
    let archive = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../tests/fixtures/delta-v1.tar"
    );
    sandbox
        .shell("tar -xf \"$ARCHIVE\"")
        .env("ARCHIVE", archive)
        .succeeds();
    sandbox.run("apply update images:new").succeeds();
    sandbox.run("verify images:new").succeeds();
    assert_says(&sandbox.run("ls images:new").succeeds(), "program-2");
}

#[test]
fn neighbours_and_time_stamps_cost_next_to_nothing_as_diff_foretells() {
    let site = Site::new();
    let write = |number: u64, seed| {
        site.dir
            .write(&format!("tree/{number:04}"), noise(seed, 1000))
    };
    (0..2000).for_each(|number| write(number, number));
    site.run("find tree -exec touch -d @1000000000 {} +");
    site.run("puzzlefs build -c tree src:old");
    (0..2000)
        .step_by(100)
        .for_each(|number| write(number, number + 5000));
    site.run("find tree -exec touch -d @1700000000 {} +");
    site.run("puzzlefs build -c tree src:v1");
    transferred(&site, "push src:old APP:v1");
    transferred(&site, "pull APP:v1 out:old");
    transferred(&site, "push src:v1 APP:v1");
    let bytes = transferred(&site, "pull APP:v1 out:v1");
    assert!((20_000..28_000).contains(&bytes), "{bytes}");

    let report: Value =
        serde_json::from_str(&site.run("puzzlefs diff --transfer --json src:old v1")).unwrap();
    assert!(
        report["bytes"].as_u64().unwrap().abs_diff(bytes as u64) < 3000,
        "{report}"
    );
    assert!(report["bytes_without_delta"].as_u64().unwrap() > MIB as u64);
    let costly = report["files"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["bytes"].as_u64().unwrap() > 100);
    let paths = Vec::from_iter(costly.map(|it| it["path"].as_str().unwrap()));
    assert!(
        paths.len() == 20 && paths.iter().all(|it| it.ends_with("00")),
        "{paths:?}"
    );
    assert_says(&site.run("puzzlefs diff --transfer src:old v1"), "/0100");
}

#[test]
fn a_file_carries_the_whole_update() {
    let (site, _) = update("-c", MIB);
    site.dir.write("tree/added", program(2, 100_000));
    site.run("puzzlefs build -c tree src:v1");
    for (flag, lens) in [("", 50_000..70_000), ("--portable", 500_000..700_000)] {
        let report: Value = serde_json::from_str(
            &site.run(&format!("puzzlefs delta {flag} --json src:old v1 update")),
        )
        .unwrap();
        let len = site.path("update").metadata().unwrap().len();
        assert!(report["bytes"] == len && lens.contains(&len), "{report}");
        assert_eq!(report["zstd"].is_null(), flag == "--portable");
        site.run(&format!("cp -r out out{len}"));
        site.run(&format!("puzzlefs apply update out{len}:v1"));
        site.assert_copied(&format!("out{len}"), "v1");
    }
    site.dir
        .shell("$PUZZLEFS delta src:old v1 - | $PUZZLEFS apply - out:v1")
        .succeeds();
    site.assert_copied("out", "v1");
}

#[test]
fn a_file_that_does_not_fit_names_the_cause_and_sets_no_tag() {
    let (site, _) = update("-c", MIB);
    site.run("puzzlefs delta src:old v1 update");
    let sound = fs::read(site.path("update")).unwrap();
    let refusal = |bytes: &[u8], dir: &str| {
        site.dir.write("update", bytes);
        let message = site
            .command(&format!("puzzlefs apply update {dir}:v1"))
            .fails();
        assert_eq!(site.tagged(dir, "v1"), None);
        message
    };
    site.run("puzzlefs build tree other:wrong");
    let before = site.blobs("other");
    for dir in ["other", "absent"] {
        assert_says(
            &refusal(&sound, dir),
            &site.tagged("src", "old").unwrap().to_string(),
        );
    }
    assert!(site.blobs("other") == before && !site.path("absent").exists());
    assert_says(&refusal(b"text", "out"), "not a delta");
    assert_says(&refusal(&sound[..sound.len() - 1], "out"), "damaged");
    assert_says(
        &refusal(&[&sound[..8], &[0; 100], &sound[108..]].concat(), "out"),
        "damaged",
    );

    // As if its maker's zstd gave at level 19 what ours gives at level 3.
    let (rest, footer) = sound.split_at(sound.len() - 40);
    let start = rest.windows(8).rposition(|it| it == b"PZFSDIX1").unwrap();
    let mut index = Index::decode(&rest[start..]).unwrap();
    index.zstd_version = 10_409;
    index
        .chunks
        .iter_mut()
        .flat_map(|it| &mut it.targets)
        .for_each(|it| it.level = 19);
    let (patches, entry) = rest[..start]
        .split_at(rest.len() - u64::from_le_bytes(*footer.first_chunk().unwrap()) as usize);
    let trailer = [entry, &index.encode().unwrap()].concat();
    let other = [
        patches,
        &trailer,
        &(trailer.len() as u64).to_le_bytes(),
        &Digest::of(&trailer).0,
    ]
    .concat();
    let message = refusal(&other, "out");
    assert!(
        message.contains("zstd 1.4.9") && message.contains("--portable"),
        "{message}"
    );

    let source = blob_with(&site.path("out"), b"\x28\xb5\x2f\xfd");
    fs::remove_file(&source).unwrap();
    assert_says(
        &refusal(&sound, "out"),
        source.file_name().unwrap().to_str().unwrap(),
    );
}
