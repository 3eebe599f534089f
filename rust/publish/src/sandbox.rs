//! Running an image once with runc or crun, without a network.

use std::ffi::CString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use puzzlefs_rootfs::log::log;
use rustix::mount::{MountFlags, UnmountFlags};
use serde_json::{Value, json};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

use crate::Recording;

const POLL: Duration = Duration::from_millis(20);
/// What an entry point needs to set up its files and drop to another user.
const CAPABILITIES: [&str; 7] = [
    "CAP_CHOWN",
    "CAP_DAC_OVERRIDE",
    "CAP_FOWNER",
    "CAP_KILL",
    "CAP_NET_BIND_SERVICE",
    "CAP_SETGID",
    "CAP_SETUID",
];
const DEFAULT_PATH: &str = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

pub fn runtime() -> Result<&'static str> {
    let runs = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    ["runc", "crun"]
        .into_iter()
        .find(runs)
        .context("recording needs runc or crun; install one")
}

/// Runs a container on an overlay of `image`, with its files in the new directory `bundle`.
pub fn run(image: &Path, bundle: &Path, config: &Value, recording: &Recording) -> Result<()> {
    let name = runtime()?;
    let runtime = || {
        let mut command = Command::new(name);
        command
            .current_dir(bundle)
            .arg("--root")
            .arg(bundle.join("state"))
            .stdin(Stdio::null());
        command
    };
    fs::create_dir(bundle)?;
    ensure!(
        runtime().arg("spec").status()?.success(),
        "`{name} spec` failed"
    );
    let spec = bundle.join("config.json");
    let filled = fill_in(
        serde_json::from_slice(&fs::read(&spec)?)?,
        &config["config"],
        &recording.command,
    )?;
    fs::write(&spec, filled.to_string())?;

    let interrupt = Interrupt::catch()?;
    let _root = Overlay::mount(image, bundle)?;
    let (id, pid_file) = (
        format!("puzzlefs-record-{}", std::process::id()),
        bundle.join("pid"),
    );
    let mut start = runtime();
    start.arg("run").arg("--pid-file").arg(&pid_file).arg(&id);
    let mut container = start.stdout(io::stderr()).spawn()?;
    let mut began = Instant::now();
    while container.try_wait()?.is_none()
        && began.elapsed() < recording.duration
        && !interrupt.came()
    {
        thread::sleep(POLL);
        if !pid_file.exists() {
            began = Instant::now();
        }
    }
    let status = container.try_wait()?;
    if status.is_none() {
        runtime().args(["delete", "--force", &id]).output()?;
        container.wait()?;
    }
    ensure!(!interrupt.came(), "the recording was interrupted");
    ensure!(pid_file.exists(), "{name} cannot start the container");
    if let Some(status) = status.filter(|status| !status.success()) {
        log(format_args!(
            "Warning: the container ended with {status}; the start list has what it read until then"
        ));
    }
    Ok(())
}

/// Adds the image's settings to the runtime's default specification. It runs as root, whatever
/// user the image names.
fn fill_in(mut spec: Value, image: &Value, command: &[String]) -> Result<Value> {
    let list = |key: &str| image[key].as_array().cloned().unwrap_or_default();
    let mut args = list("Entrypoint");
    match command {
        [] => args.extend(list("Cmd")),
        _ => args.extend(command.iter().map(|word| json!(word))),
    }
    ensure!(
        !args.is_empty(),
        "the image has no command to record; give one after --"
    );
    let mut env = list("Env");
    if !env
        .iter()
        .filter_map(Value::as_str)
        .any(|it| it.starts_with("PATH="))
    {
        env.push(DEFAULT_PATH.into());
    }
    let dir = image["WorkingDir"].as_str().unwrap_or_default();
    spec["root"] = json!({"path": "rootfs"});
    spec["process"] = json!({
        "args": args,
        "env": env,
        "cwd": Path::new("/").join(dir),
        "user": {"uid": 0, "gid": 0},
        "noNewPrivileges": true,
        "capabilities": {"bounding": CAPABILITIES, "effective": CAPABILITIES, "permitted": CAPABILITIES},
    });
    Ok(spec)
}

struct Overlay(PathBuf);

impl Overlay {
    fn mount(image: &Path, bundle: &Path) -> Result<Self> {
        let [root, changes] = ["rootfs", "changes"].map(|name| bundle.join(name));
        fs::create_dir(&root)?;
        fs::create_dir(&changes)?;
        // The temporary directory may be on a file system that overlayfs cannot write to.
        rustix::mount::mount("none", &changes, "tmpfs", MountFlags::empty(), None)
            .context("cannot mount a tmpfs")?;
        let changes = Self(changes);
        let mut options = String::new();
        for (key, dir) in [
            ("lower", image.into()),
            ("upper", changes.0.join("upper")),
            ("work", changes.0.join("work")),
        ] {
            fs::create_dir_all(&dir)?;
            let path = dir
                .to_string_lossy()
                .replace('\\', r"\\")
                .replace(',', r"\,")
                .replace(':', r"\:");
            options += &format!("{key}dir={path},");
        }
        let options = CString::new(options.trim_end_matches(','))?;
        rustix::mount::mount("overlay", &root, "overlay", MountFlags::NODEV, &*options)
            .context("cannot mount an overlay")?;
        Ok(Self(root))
    }
}

impl Drop for Overlay {
    fn drop(&mut self) {
        let _ = rustix::mount::unmount(&self.0, UnmountFlags::DETACH);
    }
}

/// While it lives, a signal to end is noted instead, so that no container or mount is left behind.
struct Interrupt {
    came: Arc<AtomicBool>,
    is_over: Arc<AtomicBool>,
}

impl Interrupt {
    fn catch() -> io::Result<Self> {
        let interrupt = Self {
            came: Arc::default(),
            is_over: Arc::default(),
        };
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, interrupt.is_over.clone())?;
            flag::register(signal, interrupt.came.clone())?;
        }
        Ok(interrupt)
    }

    fn came(&self) -> bool {
        self.came.load(Ordering::Relaxed)
    }
}

impl Drop for Interrupt {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
    }
}
