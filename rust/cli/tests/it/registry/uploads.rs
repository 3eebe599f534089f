//! Registries that take a blob in only some of the ways that the specification has.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::sync::Mutex;

use super::faults::counter;
use super::relay::{Message, Relay, Reply};
use super::site::{MIB, Site, assert_says};
use crate::sandbox::noise;

/// A site whose `src:v1` has a pack of more than 4 MiB: that of its metadata.
fn site_with_large_pack() -> Site {
    let site = Site::new();
    site.dir.write("tree/file", "content");
    let letters = Vec::from_iter(noise(1, 8 * MIB).into_iter().map(|byte| b'a' + byte % 26));
    for (name, target) in letters.chunks(4000).enumerate() {
        symlink(
            OsStr::from_bytes(target),
            site.path(&format!("tree/{name}")),
        )
        .unwrap();
    }
    site.run("puzzlefs build tree src:v1");
    site
}

#[test]
fn a_push_finds_a_way_that_the_registry_takes_and_cancels_the_others() {
    let site = site_with_large_pack();
    type Rule = fn(&Message) -> Option<u16>;
    let rules: [Rule; 4] = [
        |it| (it.is("PATCH") && it.body.len() > 4 * MIB).then_some(416),
        |it| it.is("PATCH").then_some(405),
        |it| (it.body.len() > 4 * MIB).then_some(413),
        |it| (it.body.len() > MIB).then_some(413),
    ];
    for (name, rule) in rules.into_iter().enumerate() {
        let relay = Relay::new(&site.host, move |request, registry| match rule(&request) {
            Some(status) => Message::reply(status, &[], ""),
            None => request.pass(registry),
        });
        site.transfer(&format!("push src:v1 {}/{name}:v1", relay.host));
        site.transfer(&format!("pull {}/{name}:v1 out{name}:v1", site.host));
        site.assert_copied(&format!("out{name}"), "v1");

        let requests = relay.take_log().requests;
        let count = |test: &dyn Fn(&Message) -> bool| requests.iter().filter(|it| test(it)).count();
        let finished = count(&|it| it.path().contains("digest=") && rule(it).is_none());
        assert!(count(&|it| rule(it).is_some()) > 0);
        assert_eq!(
            count(&|it| it.is("POST")),
            finished + count(&|it| it.is("DELETE"))
        );
    }
}

#[test]
fn after_a_416_an_upload_goes_on_where_the_registry_stands() {
    let site = site_with_large_pack();
    let (next, current) = (counter(), Mutex::new(String::new()));
    let relay = Relay::new(&site.host, move |mut request, registry| {
        if request.is("PATCH") && next() == 0 {
            request.body.truncate(500_000);
            request.headers.remove("content-range");
            *current.lock().unwrap() = request.ask(registry).header("location").into();
            return Message::reply(416, &[], "");
        }
        if request.is("GET") && request.path().contains("/uploads/") {
            request.first_line = format!("GET {} HTTP/1.1", current.lock().unwrap());
        }
        request.pass(registry)
    });
    site.transfer(&format!("push src:v1 {}/app:v1", relay.host));
    let requests = relay.take_log().requests;
    assert!(
        requests
            .iter()
            .any(|it| it.header("content-range").starts_with("500000-"))
    );
    assert!(!requests.iter().any(|it| it.is("DELETE")));
    site.transfer(&format!("pull {}/app:v1 out:v1", site.host));
    site.assert_copied("out", "v1");
}

#[test]
fn a_failed_push_says_why_sets_no_tag_and_leaves_no_upload() {
    let site = Site::new();
    site.build("v1", &noise(1, 4 * MIB));
    let relay = Relay::new(&site.host, |request, registry| -> Reply {
        let refusal = r#"{"errors":[{"code":"DENIED","message":"over quota","detail":"of 1 MB"}]}"#;
        match request.body.is_empty() {
            true => request.pass(registry),
            false => Message::reply(403, &[], refusal),
        }
    });
    assert_says(
        &site.refusal(&format!("push src:v1 {}/app:v1", relay.host)),
        "over quota: of 1 MB",
    );
    let requests = relay.take_log().requests;
    let count = |method| requests.iter().filter(|it| it.is(method)).count();
    assert_eq!(count("POST"), count("DELETE"));
    assert_says(
        &site.refusal(&format!("pull {}/app:v1 out:v1", site.host)),
        "404",
    );
}
