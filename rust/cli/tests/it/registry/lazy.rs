//! Images that are read before they have arrived.

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use puzzlefs_host::Reader;
use puzzlefs_image::{Checks, Error};
use puzzlefs_registry::{LazyStore, Options};

use serde_json::json;

use super::access::{LOGIN, log_in};
use super::relay::{Message, Relay, Reply};
use super::site::{MIB, Site, assert_says, wait_until};
use crate::common::Run;
use crate::sandbox::{blob_with, noise};

/// Opens `app:v1` as `out:v1`. The channel gets the causes of failed reads.
pub fn open(site: &Site, host: &str) -> (Reader, mpsc::Receiver<String>) {
    let options = Options {
        plain_http: true,
        retries: 0,
        ..Options::default()
    };
    let (source, (sender, causes)) = (format!("{host}/app:v1").parse().unwrap(), mpsc::channel());
    let report = move |error: &puzzlefs_registry::Error| sender.send(error.to_string()).unwrap();
    let store = LazyStore::open(&source, &site.path("out"), "v1", &options, report).unwrap();
    let selector = store.selector();
    (
        Reader::open_image(store, selector, Checks::Sha256).unwrap(),
        causes,
    )
}

pub fn read(reader: &Reader, start: usize, len: usize) -> Result<Vec<u8>, Error> {
    let file = reader.open(reader.image().resolve(b"file")?.ino())?;
    let mut bytes = vec![0; len];
    reader.read_at(&file, &mut bytes, start as u64)?;
    Ok(bytes)
}

#[test]
fn each_chunk_is_fetched_once_and_the_last_sets_the_tag() {
    let site = Site::new();
    let content = site.publish(8 * MIB);
    let relay = Relay::passing(&site.host);
    let (reader, _causes) = open(&site, &relay.host);
    assert!(relay.take_log().bytes < 50_000);
    assert_eq!(read(&reader, 3 * MIB, 1).unwrap(), content[3 * MIB..][..1]);
    let first = relay.take_log();
    assert!(first.requests.len() == 1 && first.bytes <= MIB / 4);
    assert_eq!(site.tagged("out", "v1"), None);

    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert!(read(&reader, 0, 8 * MIB).unwrap() == content));
        }
    });
    let rest = relay.take_log();
    assert_eq!(first.bytes + rest.bytes, 8 * MIB);
    assert!(
        rest.requests.len() < site.blobs("out").len(),
        "nothing was read ahead"
    );
    site.assert_copied("out", "v1");
}

#[test]
fn a_read_fails_while_the_registry_lies_and_then_recovers() {
    let site = Site::new();
    let content = site.publish(MIB);
    let lies = Arc::new(AtomicBool::new(false));
    let switch = lies.clone();
    let relay = Relay::new(&site.host, move |request, registry| {
        let mut reply = request.ask(registry);
        reply.body[0] ^= u8::from(switch.load(Ordering::Relaxed));
        Reply::Whole(reply)
    });
    let (reader, causes) = open(&site, &relay.host);
    lies.store(true, Ordering::Relaxed);
    assert_eq!(read(&reader, 0, 1).unwrap_err().errno(), 5);
    assert_says(&causes.try_recv().unwrap(), "damaged data");
    lies.store(false, Ordering::Relaxed);
    assert!(read(&reader, 0, MIB).unwrap() == content);
    site.assert_copied("out", "v1");
}

#[test]
fn without_ranges_a_whole_pack_is_kept() {
    let site = Site::new();
    let content = site.publish(4 * MIB);
    let relay = Relay::new(&site.host, |mut request, registry| {
        request.headers.remove("range");
        request.pass(registry)
    });
    let (reader, _causes) = open(&site, &relay.host);
    for start in (0..4 * MIB).step_by(16_384).rev() {
        assert_eq!(read(&reader, start, 1).unwrap()[0], content[start]);
    }
    assert!(relay.take_log().bytes < 4 * MIB + 50_000);
}

#[test]
fn a_tag_that_was_moved_meanwhile_is_left_alone() {
    let site = Site::new();
    site.publish(MIB);
    let (reader, _causes) = open(&site, &site.host);
    site.build("v1", b"newer");
    site.run("puzzlefs build tree out:v1");
    read(&reader, 0, MIB).unwrap();
    site.assert_copied("out", "v1");
}

#[test]
fn a_damaged_chunk_is_fetched_again_and_holds_the_tag_back() {
    let site = Site::new();
    let content = site.publish(MIB);
    site.run("puzzlefs build tree out:old");
    let blob = blob_with(&site.path("out"), &content[..64]);
    let mut bytes = fs::read(&blob).unwrap();
    bytes[0] ^= 1;
    fs::write(&blob, bytes).unwrap();
    let (reader, _causes) = open(&site, &site.host);
    assert_eq!(site.tagged("out", "v1"), None);

    fs::write(blob_with(&site.path("out"), &content[MIB - 64..]), "cut").unwrap();
    assert!(read(&reader, 0, MIB).unwrap() == content);
    site.assert_copied("out", "v1");
}

/// Demands tokens that are to last `life` seconds. Once `epoch` moves on, the old ones get `status`.
fn expiring_relay(site: &Site, status: u16, life: u64, epoch: Arc<AtomicUsize>) -> Relay {
    Relay::new(&site.host, move |request, registry| {
        let (token, given) = (
            epoch.load(Ordering::Relaxed).to_string(),
            request.header("authorization"),
        );
        let challenge = format!(r#"Bearer realm="http://{}/token""#, request.header("host"));
        match given.strip_prefix("Bearer ") {
            None if request.is("GET /token") && given.ends_with(LOGIN) => Message::reply(
                200,
                &[],
                &json!({"token": token, "expires_in": life}).to_string(),
            ),
            Some(given) if given == token => request.pass(registry),
            Some(_) if status != 401 => Message::reply(status, &[], ""),
            _ => Message::reply(401, &[("www-authenticate", &challenge)], ""),
        }
    })
}

#[test]
fn a_mount_outlives_its_token_and_its_login_file() {
    let site = Site::new();
    let content = site.publish(MIB);
    // Only a renewal ahead of time can get around a 410.
    for (status, life) in [(400, 300), (401, 300), (403, 300), (410, 1)] {
        let epoch = Arc::new(AtomicUsize::new(0));
        let relay = expiring_relay(&site, status, life, epoch.clone());
        log_in(&site, &relay.host, json!({"auth": LOGIN}));
        let mount = format!(
            "puzzlefs mount --lazy {}/app:v1 --plain-http out{status}:v1 mnt",
            relay.host
        );
        site.command(&mount)
            .env("REGISTRY_AUTH_FILE", ".docker/config.json")
            .succeeds();
        fs::remove_file(site.path(".docker/config.json")).unwrap();
        epoch.store(1, Ordering::Relaxed);
        thread::sleep(Duration::from_secs(u64::from(life == 1)));
        assert!(
            fs::read(site.path("mnt/file")).unwrap() == content,
            "{status}"
        );
        site.run("puzzlefs umount mnt");
    }
}

#[test]
fn what_is_in_the_store_is_served_while_the_registry_stalls() {
    const WAITING: u64 = 100;
    let site = Site::new();
    let content = |number| noise(number, 70_000);
    site.dir.write("tree/0", content(0));
    site.run("puzzlefs build -c tree out:old");
    (1..=WAITING).for_each(|number| site.dir.write(&format!("tree/{number}"), content(number)));
    site.run("puzzlefs build -c tree src:v1");
    site.transfer(&format!("push src:v1 {}/app:v1", site.host));
    let gate = Arc::new((std::sync::RwLock::new(()), AtomicUsize::new(0)));
    let shared = gate.clone();
    let relay = Relay::new(&site.host, move |request, registry| {
        shared.1.fetch_add(1, Ordering::Relaxed);
        drop(shared.0.read());
        request.pass(registry)
    });
    site.run(&format!(
        "puzzlefs mount --lazy {}/app:v1 --plain-http --timeout 600 out:v1 mnt",
        relay.host
    ));

    let is_right =
        |number: u64| fs::read(site.path(&format!("mnt/{number}"))).unwrap() == content(number);
    thread::scope(|scope| {
        let _closed = gate.0.write().unwrap();
        gate.1.store(0, Ordering::Relaxed);
        for number in 1..=WAITING {
            scope.spawn(move || assert!(is_right(number)));
        }
        wait_until("many reads stall", || gate.1.load(Ordering::Relaxed) >= 32);
        let local = scope.spawn(|| assert!(is_right(0)));
        wait_until("the local file is read", || local.is_finished());
    });
    site.assert_copied("out", "v1");
}

#[test]
fn the_tag_follows_once_a_full_disk_has_room_as_root() {
    let site = Site::new();
    let content = site.publish(MIB);
    site.run("mkdir out");
    site.run("mount -t tmpfs -o size=2m none out");
    let (reader, causes) = open(&site, &site.host);
    fs::write(site.path("out/filler"), vec![0; 2 * MIB]).unwrap_err();
    assert!(read(&reader, 0, MIB).unwrap() == content);
    assert_says(&causes.recv().unwrap(), "No space left");
    assert_eq!(site.tagged("out", "v1"), None);
    fs::remove_file(site.path("out/filler")).unwrap();
    wait_until("the tag is set", || site.tagged("out", "v1").is_some());
    site.assert_copied("out", "v1");
}

#[test]
fn garbage_collection_keeps_what_a_lazy_mount_has_and_does_not_wait() {
    let site = Site::new();
    let content = site.publish(2 * MIB);
    let (reader, _causes) = open(&site, &site.host);
    let metadata = site.blobs("out").len();
    read(&reader, 0, 1).unwrap();
    wait_until("the chunk is saved", || site.blobs("out").len() > metadata);
    assert_says(&site.run("puzzlefs gc out"), "removed 0 blobs");
    assert!(read(&reader, 0, 2 * MIB).unwrap() == content);
    site.assert_copied("out", "v1");
}
