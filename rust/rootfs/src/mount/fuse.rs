//! Mounting with FUSE.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result, anyhow, ensure};
use puzzlefs_fuse::{Audience, Config, Server, Volume};
use puzzlefs_mount::Purpose;
use puzzlefs_store::{Digest, Hold};
use rustix::mount::MountFlags;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::Signals;

use super::plan::Plan;
use super::remount;
use super::report::Report;
use crate::log;

/// Serves until the unmount, or until a signal asks for one. It takes over the signals of
/// the process, which should do nothing else.
pub fn serve(plan: &Plan, mounted: impl FnOnce() -> Result<()>) -> Result<()> {
    if plan.parsed.share_cache() {
        log::log(format_args!(
            "Warning: share_cache has no effect under FUSE"
        ));
    }
    let config = config(plan)?;
    let (volume, _hold) = open(plan)?;
    let volume = Arc::new(volume.with_ids(plan.ids.clone()));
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

/// Opens the image, and keeps garbage collection away from it unless an opener sees to that.
fn open(plan: &Plan) -> Result<(Volume, Option<Hold>)> {
    if let Some(open) = &plan.opener {
        return Ok((open(plan)?, None));
    }
    let dir = OsStr::from_bytes(plan.parsed.target()?.dir).as_ref();
    let (hold, store) = (Hold::begin(dir), crate::open::store(dir)?);
    let volume = Volume::open(&plan.parsed, Purpose::Mount, store, log::log)?;
    let hold = hold.keep(&Digest(volume.image().manifest_digest().0));
    Ok((volume, Some(hold)))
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
    config.settings = plan.options.image.iter().map(remount::word).collect();
    // A lazy mount promises to fetch only what is read.
    config.prefetch = plan.opener.is_none();
    for (key, label) in &plan.options.labels {
        let label = label.as_deref().unwrap_or_default();
        config
            .kernel_options
            .push(format!("{key}={}", label.display()));
    }
    Ok(config)
}
