//! TLS, logins, redirects and proxies.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};

use super::relay::{Message, Relay, Reply};
use super::site::{Site, assert_says, isolated};
use crate::common::Run;
use crate::sandbox::{Sandbox, noise};

/// `me:hunter2` in Base64.
pub const LOGIN: &str = "bWU6aHVudGVyMg==";
const NEW_KEY: &str =
    "openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
const SERVER: &str =
    "-keyout key.pem -out cert.pem -subj /CN=r -addext subjectAltName=IP:127.0.0.1";
const SIGNER: &str = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";

/// A registry with TLS and a password. Its certificate is signed by `ca.pem`, or by itself.
fn secure_site(is_self_signed: bool, edit: impl FnOnce(&mut Value)) -> Site {
    let dir = Sandbox::new();
    let run = |line: &str| isolated(&dir, line).succeeds();
    run(&format!(
        "{NEW_KEY} -keyout ca.key -out ca.pem -subj /CN=ca"
    ));
    run(&format!(
        "{NEW_KEY} {SERVER} {}",
        if is_self_signed { "" } else { SIGNER }
    ));
    run("htpasswd -cbB -C 4 passwords me hunter2");
    let site = Site::with_config(dir, |config| {
        config["http"]["tls"] = json!({"certificate": "cert.pem", "key": "key.pem"});
        config["auth"] = json!({"htpasswd": {"realm": "test", "path": "passwords"}});
        edit(config);
    });
    site.build("v1", &noise(1, 2 << 20));
    site
}

fn write(site: &Site, name: &str, content: impl ToString) {
    site.dir.write(name, content.to_string());
}

pub fn log_in(site: &Site, host: &str, entry: Value) {
    write(site, ".docker/config.json", json!({"auths": {host: entry}}));
}

#[test]
fn tls_needs_a_trusted_certificate_for_the_right_name() {
    for (is_self_signed, trusted, other) in [
        (false, "ca.pem", "other.pem"),
        (false, "cert.pem", "other.pem"),
        (true, "cert.pem", "ca.pem"),
    ] {
        let site = secure_site(is_self_signed, |_| {});
        site.run(&format!(
            "{NEW_KEY} -keyout other.key -out other.pem -subj /CN=other"
        ));
        log_in(&site, &site.host, json!({"auth": LOGIN}));
        let push = format!("puzzlefs push src:v1 {}/app:v1", site.host);
        let refusal = |line: String| site.command(&line).fails();
        assert_says(&refusal(push.clone()), "--ca-file");
        assert_says(
            &refusal(format!("{push} --ca-file {other}")),
            "UnknownIssuer",
        );
        assert_says(
            &refusal(format!("{push} --ca-file key.pem")),
            "no valid PEM certificate",
        );
        let by_name = push.replace("127.0.0.1", "localhost");
        let message = refusal(format!("{by_name} --ca-file {trusted}"));
        assert!(
            message.contains("not valid for name") && !message.contains("--ca-file"),
            "{message}"
        );
        assert_says(
            &site.refusal(&format!("pull {}/app:v1 out:v1", site.host)),
            "speaks HTTPS",
        );

        site.run(&format!("{push} --ca-file {trusted}"));
        let pull = format!("puzzlefs pull {}/app:v1 out:v1", site.host);
        site.command(&pull).env("SSL_CERT_FILE", trusted).succeeds();
        site.assert_copied("out", "v1");
        let rewritten = fs::read_to_string(site.path(trusted))
            .unwrap()
            .replace('\n', " \r\n");
        let place = format!(".config/containers/certs.d/{}/ca.crt", site.host);
        write(&site, &place, format!("\u{feff}{rewritten}"));
        site.run(&pull);
    }
}

#[test]
fn plain_http_is_used_only_when_asked_for() {
    let site = Site::new();
    let message = site
        .command(&format!("puzzlefs pull {}/app:v1 out:v1", site.host))
        .fails();
    assert_says(&message, "--plain-http");

    let relay = Relay::passing(&site.host);
    let site = secure_site(true, |config| {
        config["http"]["host"] = json!(format!("http://{}", relay.host))
    });
    log_in(&site, &site.host, json!({"auth": LOGIN}));
    let push = format!(
        "puzzlefs push src:v1 {}/app:v1 --ca-file cert.pem",
        site.host
    );
    assert_says(&site.command(&push).fails(), "not encrypted");
    assert_eq!(relay.take_log().connections, 0);
}

#[test]
fn a_password_comes_from_the_usual_files_or_a_helper() {
    let site = secure_site(true, |_| {});
    let push = || {
        site.command(&format!(
            "puzzlefs push src:v1 {}/app:v1 --ca-file cert.pem",
            site.host
        ))
    };
    assert_says(&push().fails(), "docker login");
    log_in(
        &site,
        &site.host,
        json!({"username": "me", "password": "hunter3"}),
    );
    let message = push().fails();
    assert_says(&message, "is wrong");
    assert!(!message.contains("hunter") && !message.contains("bWU6"));

    let login = json!({"auths": {&site.host: {"auth": LOGIN}}});
    for place in ["containers/auth.json", ".config/containers/auth.json"] {
        write(&site, place, &login);
        push().succeeds();
        fs::remove_file(site.path(place)).unwrap();
    }
    write(&site, "own/config.json", &login);
    push().env("DOCKER_CONFIG", "own").succeeds();
    push()
        .env("REGISTRY_AUTH_FILE", "own/config.json")
        .succeeds();
    push().args(["--authfile", "own/config.json"]).succeeds();
    assert_says(
        &push().args(["--authfile", "absent"]).fails(),
        "does not exist",
    );

    let answer = r#"{"Username": "me", "Secret": "hunter2"}"#;
    let script = format!(
        "#!/bin/sh\n[ \"$1 $(cat)\" = 'get {}' ] && echo '{answer}'\n",
        site.host
    );
    write(&site, "helper", script);
    // A file that this process wrote can be open in a sibling's fork, and then cannot be run.
    site.run("cp helper docker-credential-test");
    fs::set_permissions(
        site.path("docker-credential-test"),
        Permissions::from_mode(0o755),
    )
    .unwrap();
    for config in [
        json!({"credsStore": "test"}),
        json!({"credsStore": "x", "credHelpers": {&site.host: "test"}}),
    ] {
        write(&site, ".docker/config.json", config);
        push().succeeds();
    }
}

/// A registry whose tokens last for five requests. Anyone may pull.
fn token_relay(registry: &str) -> Relay {
    let (issued, uses) = (AtomicUsize::new(0), AtomicUsize::new(0));
    Relay::new(registry, move |request, registry| {
        let authorization = request.header("authorization");
        if request.path().starts_with("/token") {
            let form = format!(
                "{}{}",
                request.path(),
                String::from_utf8_lossy(&request.body)
            );
            let is_known =
                authorization == format!("Basic {LOGIN}") || form.contains("refresh_token=hunter2");
            let may_push =
                is_known && form.contains("scope=repository%3Aapp%3Apull%2Cpush&service=s");
            uses.store(0, Ordering::Relaxed);
            let token = format!("{may_push}-{}", issued.fetch_add(1, Ordering::Relaxed) + 1);
            let key = if request.is("POST") {
                "access_token"
            } else {
                "token"
            };
            return Message::reply(200, &[], &json!({key: token}).to_string());
        }
        let is_current = authorization.ends_with(&format!("-{}", issued.load(Ordering::Relaxed)));
        let is_allowed =
            request.is("GET") || request.is("HEAD") || authorization.starts_with("Bearer true");
        if is_current && is_allowed && uses.fetch_add(1, Ordering::Relaxed) < 5 {
            return request.pass(registry);
        }
        let challenge = format!(
            r#"Bearer realm="http://{}/token",service="s""#,
            request.header("host")
        );
        Message::reply(401, &[("www-authenticate", &challenge)], "")
    })
}

#[test]
fn bearer_tokens_are_fetched_and_renewed() {
    let site = Site::new();
    site.build("v1", &noise(1, 2 << 20));
    let relay = token_relay(&site.host);
    let push = format!("push src:v1 {}/app:v1 --transfers 1", relay.host);
    assert_says(&site.refusal(&push), "docker login");
    for (seed, entry) in [
        (2, json!({"auth": LOGIN})),
        (3, json!({"identitytoken": "hunter2"})),
    ] {
        site.build("v1", &noise(seed, 2 << 20));
        log_in(&site, &relay.host, entry);
        site.transfer(&push);
    }
    fs::remove_file(site.path(".docker/config.json")).unwrap();
    site.transfer(&format!("pull {}/app:v1 out:v1 --transfers 1", relay.host));
    site.assert_copied("out", "v1");
}

#[test]
fn credentials_stay_with_the_registry() {
    let site = Site::new();
    site.build("v1", &noise(1, 2 << 20));
    let storage = Relay::passing(&site.host);
    let greedy = Relay::new(&site.host, |request, _| {
        if request.is("GET /token") {
            return Message::reply(200, &[], r#"{"token":"useless"}"#);
        }
        let challenge = format!(r#"Bearer realm="http://{}/token""#, request.header("host"));
        Message::reply(401, &[("www-authenticate", &challenge)], "")
    });
    let front_of = |storage: String| {
        let front = Relay::new(&site.host, move |mut request, registry| {
            if request.header("authorization") != format!("Basic {LOGIN}") {
                return Message::reply(401, &[("www-authenticate", "Basic realm=r")], "");
            }
            if request.is("GET /v2/app/blobs") {
                let location = format!("http://{storage}{}?signature=hunter2", request.path());
                return Message::reply(307, &[("location", &location)], "");
            }
            // The registry then directs uploads to the storage.
            request.headers.insert("host".into(), storage.clone());
            Reply::Whole(request.ask(registry))
        });
        log_in(&site, &front.host, json!({"auth": LOGIN}));
        front.host
    };

    let front = front_of(storage.host.clone());
    site.transfer(&format!("push src:v1 {front}/app:v1"));
    site.transfer(&format!("pull {front}/app:v1 out:v1"));
    site.assert_copied("out", "v1");
    let message = site.refusal(&format!(
        "pull {}/app:v1 out:v1",
        front_of(greedy.host.clone())
    ));
    assert!(
        message.contains("its login is not passed on") && !message.contains("hunter2"),
        "{message}"
    );

    let gateway = token_relay(&site.host);
    let front = front_of(gateway.host.clone());
    site.transfer(&format!("pull {front}/app:v1 other:v1 --transfers 1"));
    site.assert_copied("other", "v1");

    let requests = [storage, greedy, gateway]
        .map(|relay| relay.take_log().requests)
        .concat();
    assert!(
        requests.iter().any(|request| request.is("PUT")) && requests.iter().any(Message::is_ranged)
    );
    assert!(
        !requests
            .iter()
            .any(|request| request.header("authorization").contains(LOGIN))
    );
}

#[test]
fn plain_requests_go_to_the_proxy_with_an_absolute_url() {
    let site = Site::new();
    site.build("v1", &noise(1, 4 << 20));
    let proxy = Relay::passing(&site.host);
    for action in ["push src:v1 REMOTE", "pull REMOTE out:v1"] {
        let line = format!("puzzlefs {action} --plain-http")
            .replace("REMOTE", &format!("{}/app:v1", site.host));
        site.command(&line)
            .env("http_proxy", format!("http://me:hunter2@{}", proxy.host))
            .succeeds();
    }
    site.assert_copied("out", "v1");
    let log = proxy.take_log();
    assert!(log.bytes > 8 << 20 && log.connections < log.requests.len());
    for request in log.requests {
        assert!(
            request
                .path()
                .starts_with(&format!("http://{}/v2/", site.host))
        );
        assert_eq!(
            request.header("proxy-authorization"),
            format!("Basic {LOGIN}")
        );
    }
}

#[test]
fn a_certificate_that_cannot_be_checked_is_refused_for_its_own_cause() {
    for (key, options, cause) in [("P-521", "", "P-521"), ("P-256", "-sha512", "SHA-512")] {
        let dir = Sandbox::new();
        isolated(
            &dir,
            &format!("{NEW_KEY} -keyout ca.key -out ca.pem -subj /CN=ca"),
        )
        .succeeds();
        isolated(
            &dir,
            &format!(
                "{} {SERVER} {SIGNER} {options}",
                NEW_KEY.replace("P-256", key)
            ),
        )
        .succeeds();
        let site = Site::with_config(dir, |config| {
            config["http"]["tls"] = json!({"certificate": "cert.pem", "key": "key.pem"});
        });
        site.build("v1", b"content");
        let push = format!("puzzlefs push src:v1 {}/app:v1 --ca-file", site.host);
        let message = site.command(&format!("{push} ca.pem")).fails();
        assert!(
            message.contains(cause) && !message.contains("--ca-file"),
            "{message}"
        );
        if key == "P-256" {
            site.run(&format!("{push} cert.pem"));
        }
    }
}

#[test]
fn a_client_certificate_comes_from_certs_d() {
    let site = secure_site(false, |config| {
        config["http"]["tls"]["clientcas"] = json!(["ca.pem"])
    });
    log_in(&site, &site.host, json!({"auth": LOGIN}));
    let push = format!(
        "puzzlefs push src:v1 {}/app:v1 --ca-file ca.pem --retries 0",
        site.host
    );
    site.command(&push).fails();
    site.run(&format!(
        "{NEW_KEY} -keyout me.key -out me.cert -subj /CN=me {SIGNER}"
    ));
    let install = |from: &str, to: &str| {
        let text = fs::read_to_string(site.path(from))
            .unwrap()
            .replace('\n', " \r\n\r\n");
        write(
            &site,
            &format!(".config/containers/certs.d/{}/{to}", site.host),
            format!("\u{feff}{text}"),
        );
    };
    install("me.cert", "me.cert");
    assert_says(&site.command(&push).fails(), "me.key");
    install("ca.key", "me.key");
    assert_says(&site.command(&push).fails(), "cannot use");
    install("me.key", "me.key");
    site.run(&push);
}

#[test]
fn a_proxy_is_used_unless_the_host_is_exempt() {
    let site = secure_site(true, |_| {});
    log_in(&site, &site.host, json!({"auth": LOGIN}));
    let proxy = Relay::passing(&site.host);
    let push = |variable: &str, except: &str| {
        let mut push = site.command(&format!(
            "puzzlefs push src:v1 {}/app:v1 --ca-file cert.pem",
            site.host
        ));
        push.env(variable, format!("http://me:hunter2@{}", proxy.host))
            .env("no_proxy", except)
            .succeeds();
        proxy.take_log().requests
    };
    let tunnel = &push("https_proxy", "")[0];
    assert!(tunnel.is(&format!("CONNECT {}", site.host)));
    assert_eq!(
        tunnel.header("proxy-authorization"),
        format!("Basic {LOGIN}")
    );
    assert!(push("HTTPS_PROXY", "a.example,127.0.0.0/8").is_empty());
    assert!(push("HTTP_PROXY", "").is_empty());
}
