//! Work that runs in a process of its own.
//!
//! The service starts itself again with a [`Task`] in [`TASK`]. The worker answers with one line of
//! JSON. Most then end; a FUSE server goes on until its mount is gone, whatever the service does.

mod convert;
mod cosign;
mod serve;

use std::env;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use puzzlefs_store::Digest;
use rustix::process::{Signal, set_parent_process_death_signal, setsid};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use convert::Archive;
pub use serve::{check_mount_options, demands_signature, plan};

use crate::config::Config;
use crate::record::Origin;

const TASK: &str = "_PUZZLEFS_SNAPSHOTTER_TASK";
/// What `ps` shows, so that nobody takes a worker for the service.
const NAME: &str = "puzzlefs-layer";
/// How long a registry gets for an image's metadata. A slow call holds up others of containerd.
const REGISTRY_PATIENCE: Duration = Duration::from_secs(20);

/// The maps of user and group ids, as containerd's labels have them.
pub type Ids = Option<(String, String)>;

#[derive(Serialize, Deserialize)]
pub enum Task {
    /// Stores the layer on standard input, which is to lie on the directories `lower`.
    Convert { lower: Vec<PathBuf>, tag: String },
    /// Only measures that layer.
    Measure,
    /// Stores a directory.
    ConvertFiles { dir: PathBuf, tag: String },
    /// Removes the blobs that nothing needs.
    Collect,
    /// Gives the chain IDs of a manifest, if cosign signed it under this name.
    CheckCosign { name: String, manifest: Digest },
    Serve {
        manifest: Digest,
        point: PathBuf,
        ids: Ids,
        policy: Option<String>,
    },
    /// Serves a published image, and fetches it.
    ServeLazily {
        origin: Origin,
        tag: String,
        point: PathBuf,
        ids: Ids,
        policy: Option<String>,
        /// What it must be signed as, unless the mount options say so.
        names: Vec<String>,
    },
}

/// Has a task done, and waits for its end.
pub fn run<T: DeserializeOwned>(task: &Task, input: Option<File>) -> Result<T> {
    let mut child = spawn(task, input.map_or(Stdio::null(), Stdio::from))?;
    let answer = read_answer(child.stdout.take());
    let status = child.wait()?;
    parse_answer(&answer).unwrap_or_else(|| Err(anyhow!("the worker ended with {status}")))
}

/// Starts a task, and waits only for its answer, which a server gives once it has mounted.
pub fn start<T: DeserializeOwned>(task: &Task) -> Result<T> {
    let mut child = spawn(task, Stdio::null())?;
    let (pipe, (sender, receiver)) = (child.stdout.take(), mpsc::channel());
    thread::Builder::new().spawn(move || sender.send(read_answer(pipe)))?;
    let patience = match task {
        Task::ServeLazily { .. } | Task::CheckCosign { .. } => REGISTRY_PATIENCE,
        _ => Duration::MAX,
    };
    let Ok(answer) = receiver.recv_timeout(patience) else {
        child.kill().and_then(|()| child.wait())?;
        bail!(
            "the registry did not answer within {} s",
            patience.as_secs()
        );
    };
    let Some(answer) = parse_answer(&answer) else {
        bail!("the worker ended with {}", child.wait()?);
    };
    thread::Builder::new().spawn(move || child.wait())?;
    answer
}

fn spawn(task: &Task, input: Stdio) -> Result<Child> {
    // This path leads to the running program even after an upgrade has replaced its file.
    Command::new("/proc/self/exe")
        .arg0(NAME)
        .args(env::args_os().skip(1))
        .env(TASK, serde_json::to_string(task)?)
        .env_remove("NOTIFY_SOCKET")
        .stdin(input)
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start a worker")
}

fn read_answer(pipe: Option<impl io::Read>) -> String {
    let line = pipe.and_then(|pipe| BufReader::new(pipe).lines().next()?.ok());
    line.unwrap_or_default()
}

fn parse_answer<T: DeserializeOwned>(line: &str) -> Option<Result<T>> {
    let answer: Result<T, String> = serde_json::from_str(line).ok()?;
    Some(answer.map_err(anyhow::Error::msg))
}

/// The task of this process, if it is a worker.
pub fn assigned_task() -> Option<Result<Task>> {
    let text = env::var(TASK).ok()?;
    Some(serde_json::from_str(&text).context("the worker's task is not valid"))
}

pub fn perform(config: &Config, task: Task) -> Result<()> {
    let _ = std::fs::write("/proc/self/comm", NAME);
    let config = &Config {
        root: config.root.canonicalize()?,
        ..config.clone()
    };
    if let Task::Serve { .. } | Task::ServeLazily { .. } = task {
        setsid()?;
    } else {
        set_parent_process_death_signal(Some(Signal::KILL))?;
    }
    let outcome = match task {
        Task::Convert { lower, tag } => convert::layer(config, &lower, tag).map(answer),
        Task::Measure => convert::measure().map(answer),
        Task::ConvertFiles { dir, tag } => convert::files(config, dir, tag).map(answer),
        Task::Collect => convert::collect(config).map(answer),
        Task::CheckCosign { name, manifest } => {
            cosign::signed_chain(config, &name, manifest).map(answer)
        }
        Task::Serve {
            manifest,
            point,
            ids,
            policy,
        } => serve::whole(config, manifest, &point, ids, policy.as_deref(), answer),
        Task::ServeLazily {
            origin,
            tag,
            point,
            ids,
            policy,
            names,
        } => serve::lazily(
            config,
            &origin,
            tag,
            &point,
            (ids, policy.as_deref()),
            &names,
            answer,
        ),
    };
    if let Err(error) = outcome {
        send(&Err::<(), _>(format!("{error:#}")));
    }
    Ok(())
}

fn answer(value: impl Serialize) {
    send(&Ok::<_, String>(value));
}

/// If the service has died, a mount is still of use to the next one.
fn send(answer: &impl Serialize) {
    let _ = writeln!(
        io::stdout(),
        "{}",
        serde_json::to_string(answer).unwrap_or_default()
    );
}
