//! Images that are read before they have arrived.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use puzzlefs_host::Reader;
use puzzlefs_image::{Checks, Error};
use puzzlefs_registry::{LazyStore, Options};

use super::relay::{Relay, Reply};
use super::site::{MIB, Site, assert_says};

/// Opens `app:v1` as `out:v1`. The channel gets the causes of failed reads.
fn open(site: &Site, host: &str) -> (Reader, mpsc::Receiver<String>) {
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

fn read(reader: &Reader, start: usize, len: usize) -> Result<Vec<u8>, Error> {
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
fn a_lazy_mount_holds_garbage_collection_off_and_ends_up_whole() {
    let site = Site::new();
    let content = site.publish(2 * MIB);
    site.run(&format!(
        "puzzlefs mount --lazy {}/app:v1 --plain-http out:v1 mnt",
        site.host
    ));
    assert_eq!(
        site.path("mnt/file").metadata().unwrap().len(),
        content.len() as u64
    );
    assert_eq!(site.tagged("out", "v1"), None);

    let mut gc = site
        .command("puzzlefs gc out")
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut notice = String::new();
    BufReader::new(gc.stderr.as_mut().unwrap())
        .read_line(&mut notice)
        .unwrap();
    assert_says(&notice, "waiting");
    assert!(fs::read(site.path("mnt/file")).unwrap() == content);
    site.run("puzzlefs umount mnt");
    assert!(gc.wait().unwrap().success());
    site.assert_copied("out", "v1");
}
