//! A snapshotter and differ for containerd, and so for Docker and Kubernetes.
//!
//! A layer becomes an image in one store as it is applied. A container gets an overlay of those
//! images' mounts. The root directory holds:
//!
//! | Path | Content |
//! |---|---|
//! | `store` | The OCI layout with all layers |
//! | `snapshots/ID` | A snapshot's record, and the files that were written to it |
//! | `mounts/NAME` | Where a layer is mounted while it is needed |
//!
//! From the top down: `api` speaks gRPC, and `snapshots`, `admit`, `skip` and `apply` give the calls their meaning.
//! `janitor` frees what is no longer needed. `stack`, `layers` and `policy` mount, and `table` keeps the `record`s.
//! Whatever parses a layer or serves FUSE runs in a `worker`, a process of its own. So the service
//! stays small, and can end at any moment without harm to a container.

#![forbid(unsafe_code)]

mod admit;
mod api;
mod apply;
mod bell;
mod config;
mod content;
mod files;
mod janitor;
mod labels;
mod layers;
mod metrics;
mod policy;
mod published;
mod record;
mod service;
mod skip;
mod snapshots;
mod stack;
mod table;
mod worker;

use std::sync::Arc;

use anyhow::{Context, Result};

pub use config::{Config, SkipLayers};
use service::Service;

/// Serves until SIGTERM or SIGINT.
///
/// Workers are started as this program with its own arguments, which must lead here again.
///
/// # Errors
/// If the root directory or an address cannot be used.
pub fn run(config: Config) -> Result<()> {
    if let Some(task) = worker::assigned_task() {
        return worker::perform(&config, task?);
    }
    let root = config.root.clone();
    let service = Service::open(config).with_context(|| format!("cannot use {}", root.display()));
    let service = Arc::new(service?);
    let socket = api::Socket::bind(&service.config.address)?;
    if let Some(address) = &service.config.metrics {
        let service = service.clone();
        metrics::serve(address, move || service.report())?;
    }
    janitor::start(&service)?;
    let outcome = api::serve(&service, &socket);
    janitor::unmount_all_unused(&service);
    outcome
}

/// Writes one line to standard error.
macro_rules! log {
    ($($message:tt)*) => {
        puzzlefs_rootfs::log::log(format_args!("{}", format!($($message)*).replace('\n', "\\n")))
    };
}
use log;
