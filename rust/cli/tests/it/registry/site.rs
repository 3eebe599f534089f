//! A temporary directory with a registry of its own.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use puzzlefs_store::{Digest, Store};
use serde_json::{Value, json};

use crate::common::{BINARY, Run};
use crate::sandbox::{Sandbox, noise};

pub const MIB: usize = 1 << 20;

pub struct Site {
    /// The registry, as `127.0.0.1:PORT`.
    pub host: String,
    server: Child,
    pub dir: Sandbox,
}

impl Site {
    /// Starts a registry that speaks HTTP and asks for no login.
    pub fn new() -> Self {
        Self::with_config(Sandbox::new(), |_| {})
    }

    pub fn with_config(dir: Sandbox, edit: impl FnOnce(&mut Value)) -> Self {
        let mut config = json!({
            "version": "0.1",
            "log": {"accesslog": {"disabled": true}},
            "storage": {"inmemory": {}},
            "http": {"addr": "127.0.0.1:0"},
        });
        edit(&mut config);
        dir.write("registry.yml", config.to_string());
        let log = dir.path("registry.log");
        let server = isolated(&dir, "docker-registry serve registry.yml")
            .stderr(File::create(&log).unwrap())
            .spawn()
            .expect("docker-registry is installed");
        let mut site = Self {
            host: String::new(),
            server,
            dir,
        };
        wait_until("the registry listens", || {
            let text = fs::read_to_string(&log).unwrap();
            assert!(site.server.try_wait().unwrap().is_none(), "{text}");
            let rest = text.split_once("listening on ").map(|(_, rest)| rest);
            let host = rest.and_then(|rest| rest.split_once(['"', ',']));
            host.map(|(host, _)| site.host = host.into()).is_some()
        });
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path(name)
    }

    /// A command line, split at spaces, to be run in the directory.
    pub fn command(&self, line: &str) -> Command {
        isolated(&self.dir, line)
    }

    pub fn run(&self, line: &str) -> String {
        self.command(line).succeeds()
    }

    /// Builds `src:TAG` from one file with this content.
    pub fn build(&self, tag: &str, content: &[u8]) {
        self.dir.write("tree/file", content);
        self.run(&format!("puzzlefs build tree src:{tag}"));
    }

    /// Builds `src:v1` from this much noise, which it returns, and pushes it to `app:v1`.
    pub fn publish(&self, len: usize) -> Vec<u8> {
        let content = noise(1, len);
        self.build("v1", &content);
        self.transfer(&format!("push src:v1 {}/app:v1", self.host));
        content
    }

    /// Pushes or pulls over HTTP, and returns the report.
    pub fn transfer(&self, arguments: &str) -> Value {
        let report = self.run(&format!("puzzlefs {arguments} --plain-http --json"));
        serde_json::from_str(&report).unwrap()
    }

    /// Returns the error of a push or a pull over HTTP.
    pub fn refusal(&self, arguments: &str) -> String {
        self.command(&format!("puzzlefs {arguments} --plain-http"))
            .fails()
    }

    pub fn skopeo_copy(&self, from: &str, to: &str) {
        let flags = "--insecure-policy copy --src-tls-verify=false --dest-tls-verify=false";
        self.run(&format!("skopeo {flags} {from} {to}"));
    }

    pub fn tagged(&self, dir: &str, tag: &str) -> Option<Digest> {
        Some(Store::open(self.path(dir)).ok()?.resolve(tag).ok()?.digest)
    }

    /// The blobs of a store, having checked each against its name.
    pub fn blobs(&self, dir: &str) -> BTreeSet<Digest> {
        let store = Store::open(self.path(dir)).unwrap();
        let files = fs::read_dir(store.blob_dir()).unwrap().map(Result::unwrap);
        let names = files.filter_map(|file| file.file_name().to_str()?.parse().ok());
        names
            .inspect(|name| drop(store.read(name).unwrap()))
            .collect()
    }

    /// Asserts that `dir:TAG` is whole, and the same image as `src:TAG`.
    pub fn assert_copied(&self, dir: &str, tag: &str) {
        assert_eq!(self.tagged(dir, tag), self.tagged("src", tag));
        self.run(&format!("puzzlefs verify {dir}:{tag}"));
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

/// A command that sees none of the user's logins, certificates and proxies.
pub fn isolated(dir: &Sandbox, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let program = words.next().unwrap();
    let mut command = Command::new(if program == "puzzlefs" {
        BINARY
    } else {
        program
    });
    let path = format!(
        "{}:{}",
        dir.path("").display(),
        std::env::var("PATH").unwrap()
    );
    command
        .args(words)
        .current_dir(dir.path(""))
        .env_clear()
        .env("PATH", path);
    command
        .env("HOME", dir.path(""))
        .env("XDG_RUNTIME_DIR", dir.path(""));
    // skopeo would insist on the file.
    if program == "puzzlefs" {
        command.env("CONTAINERS_REGISTRIES_CONF", "registries.conf");
    }
    command
}

pub fn wait_until(what: &str, mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(
            start.elapsed().as_secs() < 120,
            "waited in vain until {what}"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn assert_says(message: &str, part: &str) {
    assert!(message.contains(part), "{part:?} is not in: {message}");
}
