//! Mounting with FUSE, in this process or in a detached one.
//!
//! To detach, the tool starts itself again with the same arguments and [`SERVER`] set. The server
//! then says on its standard output that it has mounted, or why it has not.

use std::ffi::OsStr;
use std::fs::OpenOptions;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::{env, thread};

use anyhow::{Context, Result, anyhow, ensure};
use puzzlefs_fuse::{Audience, Config, Server, Volume};
use puzzlefs_mount::Purpose;
use rustix::mount::MountFlags;
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::Signals;

use super::log;
use super::plan::Plan;
use super::report::Report;
use crate::output;

const SERVER: &str = "_PUZZLEFS_FUSE_SERVER";
const MOUNTED: &str = "mounted";

/// Whether this is the process that [`start_server`] started.
pub fn is_server() -> bool {
    env::var_os(SERVER).is_some()
}

/// Starts the server, and waits until it has mounted or failed.
pub fn start_server() -> Result<()> {
    let mut args = env::args_os();
    let mut server =
        Command::new(env::current_exe().context("cannot find this program; is /proc mounted?")?)
            .arg0(args.next().unwrap_or_default())
            .args(args)
            .env(SERVER, "1")
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot start the FUSE server")?;
    let mut report = String::new();
    server
        .stdout
        .take()
        .context("no pipe to the server")?
        .read_to_string(&mut report)?;
    match report.trim_end() {
        MOUNTED => Ok(()),
        "" => Err(anyhow!("the FUSE server ended with {}", server.wait()?)),
        cause => Err(anyhow!("{cause}")),
    }
}

pub fn serve_detached(plan: &Plan) -> Result<()> {
    // The starting process reports the cause, in its own context.
    let served = serve(plan, detach).or_else(|error| output::line(format_args!("{error:#}")));
    Ok(served?)
}

pub fn serve_in_foreground(plan: &Plan, mounted: impl FnOnce()) -> Result<()> {
    serve(plan, || {
        mounted();
        Ok(())
    })
}

/// Lets go of the terminal, the working directory and the caller's pipes.
fn detach() -> Result<()> {
    let null = OpenOptions::new()
        .read(true)
        .write(true)
        .open("/dev/null")?;
    rustix::process::setsid()?;
    env::set_current_dir("/")?;
    log::switch_to_syslog();
    dup2_stdin(&null)?;
    dup2_stderr(&null)?;
    output::line(MOUNTED)?;
    Ok(dup2_stdout(&null)?)
}

/// Serves until the unmount, or until a signal asks for one.
fn serve(plan: &Plan, mounted: impl FnOnce() -> Result<()>) -> Result<()> {
    if plan.parsed.share_cache() {
        output::warn("share_cache has no effect under FUSE");
    }
    let config = config(plan)?;
    let volume = Arc::new(open(plan)?);
    let report = plan.report.as_deref().map(Report::create).transpose()?;
    let write_report = || {
        if let Some(Err(error)) = report.as_ref().map(|report| report.write(&volume)) {
            log::log(format_args!("cannot write the report: {error}"));
        }
    };
    let timers = volume.mount().serve_timers()?;
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2])?;
    let mut server = Server::mount(volume.clone(), &plan.target, &config)?;
    let mut unmounter = server.unmounter();
    mounted()?;

    let signal_loop = signals.handle();
    let session = thread::spawn(move || {
        let outcome = server.run();
        signal_loop.close();
        outcome
    });
    let outcome = loop {
        match signals.forever().next() {
            Some(SIGUSR1) => write_report(),
            Some(SIGUSR2) => volume.mount().kill(),
            // Files that are still open fail once this process has ended.
            Some(_) => break unmounter.unmount(),
            None => break session.join().map_err(|_| anyhow!("the server panicked"))?,
        }
    };
    drop(timers);
    write_report();
    outcome.context("the FUSE session failed")
}

fn open(plan: &Plan) -> Result<Volume> {
    if let Some(lazy) = &plan.lazy {
        return lazy.open(plan);
    }
    let dir = OsStr::from_bytes(plan.parsed.target()?.dir);
    let store = crate::open::store(dir.as_ref())?;
    Ok(Volume::open(&plan.parsed, Purpose::Mount, store, log::log)?)
}

fn config(plan: &Plan) -> Result<Config> {
    let mut config = plan.options.fuse.clone();
    config
        .source
        .get_or_insert_with(|| plan.source.to_string_lossy().into());
    let root = rustix::process::geteuid().is_root();
    // Root's mount is for all users, as one by the kernel driver is.
    if root && config.audience == Audience::Owner {
        config.audience = Audience::Everyone;
    }
    ensure!(
        !config.auto_unmount || config.audience != Audience::Owner,
        "auto_unmount needs allow_other or allow_root"
    );
    config.suid = root && !plan.flags.contains(MountFlags::NOSUID);
    config.dev = root && !plan.flags.contains(MountFlags::NODEV);
    config.noexec = plan.flags.contains(MountFlags::NOEXEC);
    // A lazy mount promises to fetch only what is read.
    config.prefetch = plan.lazy.is_none();
    for (key, label) in &plan.options.labels {
        let label = label.as_deref().unwrap_or_default();
        config
            .kernel_options
            .push(format!("{key}={}", label.display()));
    }
    Ok(config)
}
