//! Leaving a FUSE server behind.
//!
//! To detach, the tool starts itself again with the same arguments and [`SERVER`] set. The server
//! then says on its standard output that it has mounted, or why it has not.

use std::env;
use std::fs::OpenOptions;
use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow};
use puzzlefs_rootfs::log;
use puzzlefs_rootfs::mount::{Plan, fuse};
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};

use super::secrets;
use crate::output;

const SERVER: &str = "_PUZZLEFS_FUSE_SERVER";
const MOUNTED: &str = "mounted";

/// Whether this is the process that [`start_server`] started.
pub fn is_server() -> bool {
    env::var_os(SERVER).is_some()
}

/// Mounts and returns; in the process that serves FUSE, returns after the unmount.
pub fn mount(plan: &Plan) -> Result<()> {
    if is_server() {
        return serve_detached(plan);
    }
    plan.mount(start_server)
}

/// Starts the server, and waits until it has mounted or failed.
fn start_server() -> Result<()> {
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

fn serve_detached(plan: &Plan) -> Result<()> {
    secrets::hide();
    // The starting process reports the cause, in its own context.
    let served = fuse::serve(plan, detach).or_else(|error| output::line(format_args!("{error:#}")));
    Ok(served?)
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
