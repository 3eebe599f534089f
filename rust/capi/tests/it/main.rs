//! Installs the library into a temporary directory, and uses it from C and Python.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use puzzlefs_host::sha256;
use puzzlefs_testkit::fixture;
use tempfile::TempDir;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");
/// `big/mixed.bin` of the golden images, which has seven chunks.
const MIXED_SHA256: &str = "e171f4cf921e6de1e6572f8c756e0f232a0e864f19d2d281185a41a1e9b70e37";
const SHARED: &str = "$(pkg-config --libs puzzlefs)";
const STATIC: &str = "$(pkg-config --static --libs puzzlefs | sed s/-lpuzzlefs/-l:libpuzzlefs.a/)";

fn source(path: &str) -> PathBuf {
    Path::new(CRATE).join("../..").join(path)
}

#[track_caller]
fn succeed(command: &mut Command) -> Vec<u8> {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

#[track_caller]
fn assert_fails(output: Output, cause: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && message.contains(cause),
        "{message}"
    );
}

/// A `DESTDIR` that holds the library.
struct Installed(TempDir);

impl Installed {
    fn new() -> Self {
        let installed = Self(TempDir::new().unwrap());
        let build_dir = std::env::current_exe().unwrap().with_file_name("");
        succeed(
            installed
                .command(source("scripts/install-capi"))
                .arg(build_dir),
        );
        installed
    }

    fn command(&self, program: impl AsRef<Path>) -> Command {
        let (mut command, root) = (Command::new(program.as_ref()), self.0.path());
        command
            .current_dir(root)
            .env("DESTDIR", root)
            .env("PREFIX", "/opt")
            .env_remove("LIBDIR");
        command
            .env("PKG_CONFIG_SYSROOT_DIR", root)
            .env("PKG_CONFIG_PATH", root.join("opt/lib/pkgconfig"));
        command.env("LD_LIBRARY_PATH", root.join("opt/lib"));
        command
    }

    fn compile(&self, program: &str, libraries: &str) {
        let flags = "-std=gnu99 -Wall -Wextra -Wpedantic -Werror $(pkg-config --cflags puzzlefs)";
        let script = format!("cc {flags} \"$0\" {libraries} -o program");
        succeed(
            self.command("sh")
                .args(["-c", &script])
                .arg(source(program)),
        );
    }

    /// Runs what was compiled last. A leak or a bad access gives status 99.
    fn valgrind(&self) -> Command {
        let mut command = self.command("valgrind");
        command.args([
            "-q",
            "--error-exitcode=99",
            "--leak-check=full",
            "./program",
        ]);
        command
    }

    fn guest(&self, wat: &str) -> File {
        let path = self.0.path().join("guest.wasm");
        fs::write(&path, wat::parse_file(source(wat)).unwrap()).unwrap();
        File::open(path).unwrap()
    }
}

#[test]
fn the_header_is_current() {
    let config = cbindgen::Config::from_file(format!("{CRATE}/cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config);
    let mut generated = Vec::new();
    builder
        .with_src(format!("{CRATE}/src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut generated);
    let path = format!("{CRATE}/include/puzzlefs.h");
    if std::env::var_os("UPDATE_HEADER").is_some() {
        fs::write(&path, &generated).unwrap();
    }
    assert!(
        fs::read(&path).unwrap() == generated,
        "run this test with UPDATE_HEADER=1"
    );
}

#[test]
fn installing_is_undone_without_a_trace() {
    let installed = Installed::new();
    let version = succeed(
        installed
            .command("pkg-config")
            .args(["--modversion", "puzzlefs"]),
    );
    assert_eq!(version.trim_ascii(), env!("CARGO_PKG_VERSION").as_bytes());
    succeed(
        installed
            .command(source("scripts/install-capi"))
            .arg("--uninstall"),
    );
    assert_eq!(
        succeed(installed.command("find").args(["!", "-type", "d"])),
        b""
    );
}

#[test]
fn the_c_sample_reads_an_image_and_never_wrong_bytes() {
    let (installed, image) = (Installed::new(), fixture("golden-v020", "zstd").unpack());
    installed.compile("samples/capi/read.c", SHARED);
    let read = |path| {
        let mut command = installed.valgrind();
        command.arg(image.path()).args(["zstd", path]);
        command
    };
    assert_eq!(
        sha256(&succeed(&mut read("big/mixed.bin"))).to_string(),
        MIXED_SHA256
    );
    let listing = String::from_utf8(succeed(&mut read("many"))).unwrap();
    assert!(listing.lines().count() == 1500 && listing.starts_with("100644 8 f0000\n"));

    for blob in fs::read_dir(image.path().join("blobs/sha256")).unwrap() {
        let path = blob.unwrap().path();
        if fs::read(&path).unwrap().starts_with(b"\x28\xb5\x2f\xfd") {
            fs::write(path, "damaged").unwrap();
        }
    }
    assert_fails(read("big/mixed.bin").output().unwrap(), "is damaged");
}

#[test]
fn the_c_sample_runs_a_guest_when_linked_statically() {
    let installed = Installed::new();
    installed.compile("samples/capi/run.c", STATIC);
    let mut run = installed.valgrind();
    let output = succeed(
        run.env_remove("LD_LIBRARY_PATH")
            .stdin(installed.guest("samples/capi/guest.wat")),
    );
    assert_eq!(
        output,
        b"Hello, world\ngreeting 1 had 12 bytes\nspin was stopped\n"
    );
}

#[test]
fn the_python_sample_reads_a_file() {
    let (installed, image) = (Installed::new(), fixture("golden-cbor", "plain").unpack());
    let cat = |path| {
        let mut command = installed.command(source("samples/capi/cat.py"));
        command.arg(image.path()).args(["plain", path]);
        command
    };
    assert_eq!(
        sha256(&succeed(&mut cat("big/mixed.bin"))).to_string(),
        MIXED_SHA256
    );
    assert_fails(cat("absent").output().unwrap(), "[Errno 2] absent");
}

#[test]
fn every_function_keeps_its_contract_at_the_edges() {
    let (installed, fixture) = (Installed::new(), fixture("golden-head", "plain"));
    let (image, manifest) = (
        fixture.unpack(),
        format!("sha256:{}", fixture.manifest_digest),
    );
    installed.compile("rust/capi/tests/it/edges.c", SHARED);
    let guest = installed.guest("rust/capi/tests/it/edges.wat");
    let version = succeed(
        installed
            .valgrind()
            .arg(image.path())
            .arg(manifest)
            .stdin(guest),
    );
    assert_eq!(version.trim_ascii(), env!("CARGO_PKG_VERSION").as_bytes());
}
