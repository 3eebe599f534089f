//! Registries that lie, stall and die.

use std::sync::Mutex;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use puzzlefs_store::Store;

use super::relay::{Message, Relay, Reply};
use super::site::{MIB, Site, assert_says, wait_until};
use crate::sandbox::noise;

/// Returns 0, 1, 2 and so on.
pub fn counter() -> impl Fn() -> usize {
    let count = AtomicUsize::new(0);
    move || count.fetch_add(1, Ordering::Relaxed)
}

#[test]
fn wrong_bytes_never_enter_the_store() {
    let site = Site::new();
    site.publish(MIB);
    let honest = Relay::passing(&site.host);
    site.transfer(&format!("pull {}/app:v1 good:v1", honest.host));
    for victim in 0..honest.take_log().requests.len() {
        let next = counter();
        let relay = Relay::new(&site.host, move |request, registry| {
            let mut reply = request.ask(registry);
            if next() == victim {
                let middle = reply.body.len() / 2;
                reply.body[middle] ^= 1;
            }
            Reply::Whole(reply)
        });
        let dir = format!("out{victim}");
        assert_says(
            &site.refusal(&format!("pull {}/app:v1 {dir}:v1", relay.host)),
            "damaged data",
        );
        assert_eq!(site.tagged(&dir, "v1"), None);
        assert!(!site.path(&dir).exists() || site.blobs(&dir).is_subset(&site.blobs("src")));
    }
}

#[test]
fn senseless_answers_are_named() {
    let site = Site::new();
    site.publish(MIB);
    fn rewrite(request: &Message, registry: &str, from: &str, to: &str) -> Reply {
        let mut reply = request.ask(registry);
        if request.path().contains("manifests") {
            reply.body = String::from_utf8(reply.body)
                .unwrap()
                .replace(from, to)
                .into();
            reply.headers.remove("docker-content-digest");
        }
        Reply::Whole(reply)
    }
    type Script = fn(Message, &str) -> Reply;
    let cases: [(Script, &str); 9] = [
        (|_, _| Message::reply(200, &[], "<html>"), "no OCI manifest"),
        (
            |_, _| Message::reply(200, &[], &" ".repeat(5 * MIB)),
            "larger than",
        ),
        (
            |request, _| Message::reply(307, &[("location", request.path())], ""),
            "without end",
        ),
        (
            |_, _| Message::reply(429, &[("retry-after", "86400")], ""),
            "come back in 86400 s",
        ),
        (
            |_, _| Message::reply(403, &[], r#"{"errors":[{"code":"\u001b[2J"}]}"#),
            r"(\x1b[2J)",
        ),
        (
            |request, host| rewrite(&request, host, "config.v1", "config.v2"),
            "newer puzzlefs",
        ),
        (
            |request, host| rewrite(&request, host, "pack.table", "other"),
            "no table",
        ),
        (
            |request, host| rewrite(&request, host, "puzzlefs.pack", "oci.image"),
            "build docker://",
        ),
        (
            |mut request, host| {
                request
                    .headers
                    .entry("range".into())
                    .and_modify(|range| *range = "bytes=0-1".into());
                request.pass(host)
            },
            "wrong range",
        ),
    ];
    for (script, cause) in cases {
        let relay = Relay::new(&site.host, script);
        assert_says(
            &site.refusal(&format!("pull {}/app:v1 out:v1", relay.host)),
            cause,
        );
        assert_eq!(site.tagged("out", "v1"), None);
    }
}

#[test]
fn a_manifest_must_have_the_digest_that_was_asked_for() {
    let site = Site::new();
    site.publish(1);
    let relay = Relay::new(&site.host, |mut request, registry| {
        request.first_line = "GET /v2/app/manifests/v1 HTTP/1.1".into();
        request.pass(registry)
    });
    let pinned = format!("{}/app@sha256:{}", relay.host, "0".repeat(64));
    assert_says(
        &site.refusal(&format!("pull {pinned} out:v1")),
        "damaged data",
    );
}

#[test]
fn downloads_go_on_where_they_broke_off_or_stalled() {
    let site = Site::new();
    site.publish(2 * MIB);
    let next = counter();
    // No answer is long enough for a pack, so starting again would never succeed.
    let relay = Relay::new(&site.host, move |request, registry| {
        match request.ask(registry) {
            reply if reply.body.len() < 300_000 => Reply::Whole(reply),
            reply if next() == 0 => Reply::Stalled(reply, 300_000),
            reply => Reply::Cut(reply, 300_000),
        }
    });
    let report = site.transfer(&format!("pull {}/app:v1 out:v1 --timeout 2", relay.host));
    assert!(report["transferred"].as_u64().unwrap() < 2 * MIB as u64 + 50_000);
    site.assert_copied("out", "v1");
}

#[test]
fn a_busy_registry_gets_the_pause_that_it_asks_for() {
    let site = Site::new();
    site.publish(1);
    let first = Mutex::new(None);
    let relay = Relay::new(&site.host, move |request, registry| {
        let mut first = first.lock().unwrap();
        match first.map(|time: Instant| time.elapsed()) {
            None => {
                *first = Some(Instant::now());
                Message::reply(429, &[("retry-after", "2")], "")
            }
            Some(elapsed) if elapsed < Duration::from_secs(2) => Message::reply(400, &[], ""),
            Some(_) => request.pass(registry),
        }
    });
    site.transfer(&format!("pull {}/app:v1 out:v1", relay.host));
}

#[test]
fn a_failed_pull_keeps_the_old_tag_and_what_arrived() {
    let site = Site::new();
    site.build("old", b"old");
    site.run("cp -r src out");
    site.publish(6 * MIB);
    let next = counter();
    let dying = Relay::new(&site.host, move |request, registry| match next() {
        0..9 => request.pass(registry),
        _ => Reply::None,
    });
    let message = site.refusal(&format!("pull {}/app:v1 out:old --retries 1", dying.host));
    assert_says(&message, "gave up after 2 attempts");
    site.assert_copied("out", "old");

    let silent = Relay::new(&site.host, |request, registry| {
        Reply::Stalled(request.ask(registry), 0)
    });
    let message = site.refusal(&format!(
        "pull {}/app:v1 out:old --retries 0 --timeout 1",
        silent.host
    ));
    assert_says(&message, "timed out");

    let report = site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
    assert!(report["transferred"].as_u64().unwrap() < 5 * MIB as u64);
    site.assert_copied("out", "v1");
}

#[test]
fn a_killed_pull_keeps_what_arrived() {
    let site = Site::new();
    site.publish(6 * MIB);
    let next = counter();
    let relay = Relay::new(&site.host, move |request, registry| match next() {
        0..8 => request.pass(registry),
        8 => {
            std::thread::sleep(Duration::from_millis(2100));
            request.pass(registry)
        }
        _ => Reply::Stalled(request.ask(registry), 0),
    });
    let line = format!(
        "puzzlefs pull {}/app:v1 out:v1 --plain-http --transfers 1",
        relay.host
    );
    let mut pull = site.command(&line).spawn().unwrap();
    wait_until("chunks arrive", || {
        site.path("out/index.json").exists() && site.blobs("out").len() > 10
    });
    pull.kill().unwrap();
    pull.wait().unwrap();
    assert_eq!(site.tagged("out", "v1"), None);
    let report = site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
    assert!(report["transferred"].as_u64().unwrap() < 6 * MIB as u64);
    site.assert_copied("out", "v1");
}

#[test]
fn a_push_survives_the_failure_of_each_kind_of_request() {
    let site = Site::new();
    site.build("v1", &noise(1, 4 * MIB));
    let kinds = Mutex::new(vec![
        "HEAD",
        "POST",
        "PATCH",
        "PUT /v2/app/blobs",
        "PUT /v2/app/manifests",
    ]);
    let relay = Relay::new(&site.host, move |request, registry| {
        let reply = request.pass(registry);
        match kinds
            .lock()
            .unwrap()
            .extract_if(.., |kind| request.is(kind))
            .next()
        {
            Some("HEAD" | "POST") => Message::reply(503, &[], ""),
            Some(_) => Reply::None,
            None => reply,
        }
    });
    site.transfer(&format!("push src:v1 {}/app:v1", relay.host));
    site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
    site.assert_copied("out", "v1");
}

#[test]
fn an_upload_goes_on_where_it_broke_off_or_else_starts_again() {
    // Debian's registry keeps the offset in the upload's URL, and refuses a URL that is behind.
    // Given the current one, it answers as the specification says.
    for can_resume in [true, false] {
        let site = Site::new();
        site.build("v1", &noise(1, 4 * MIB));
        let (next, current) = (counter(), OnceLock::<String>::new());
        let relay = Relay::new(&site.host, move |mut request, registry| {
            if request.is("PATCH") && next() == 0 {
                request.body.truncate(500_000);
                request.headers.remove("content-range");
                current.get_or_init(|| request.ask(registry).header("location").into());
                return Reply::None;
            }
            if can_resume && request.is("GET") && request.path().contains("/uploads/") {
                request.first_line = format!("GET {} HTTP/1.1", current.get().unwrap());
            }
            request.pass(registry)
        });
        site.transfer(&format!("push src:v1 {}/app:v1", relay.host));
        let requests = relay.take_log().requests;
        let resumes = |request: &Message| request.header("content-range").starts_with("500000-");
        assert_eq!(requests.iter().any(resumes), can_resume);
        site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
        site.assert_copied("out", "v1");
    }
}

#[test]
fn an_entry_that_would_bloat_the_index_loses_its_annotations() {
    let site = Site::new();
    site.build("v1", b"content");
    let store = Store::open(site.path("src")).unwrap();
    for (len, is_kept) in [(100, true), (3 * MIB, false)] {
        let mut entry = store.resolve("v1").unwrap();
        entry.annotations.insert("note".into(), "x".repeat(len));
        store.writer().unwrap().tag("v1", &entry).unwrap();
        site.transfer(&format!("push src:v1 {}/app:v1", site.host));
        site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
        site.assert_copied("out", "v1");
        let pulled = Store::open(site.path("out"))
            .unwrap()
            .resolve("v1")
            .unwrap();
        assert_eq!(pulled.annotations.contains_key("note"), is_kept);
        assert_eq!(pulled.platform, entry.platform);
    }
}
