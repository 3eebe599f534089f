//! Freeing what no record needs, and resuming the downloads of published images.
//!
//! Each round compares what exists with the table, so the first one also clears up after a crash.

use std::collections::HashSet;
use std::fs;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::record::{Kind, Snapshot};
use crate::service::Service;
use crate::worker::{self, Task};
use crate::{files, layers, log, policy, stack};

const INTERVAL: Duration = Duration::from_secs(30);
/// A FUSE server holds its blobs until it has ended, so each collection has a second one after it.
const SECOND_LOOK: Duration = Duration::from_secs(2);
/// An unused layer stays mounted so long, with its pages cached for the next container.
const LINGER: Duration = Duration::from_secs(120);
/// Removing a tag writes the index anew. This much is set aside for that, in case the disk is full.
const RESERVE_BYTES: usize = 1 << 20;

pub fn start(service: &Arc<Service>) -> Result<()> {
    let (sweeping, resuming) = (service.clone(), service.clone());
    service.bell.report_garbage();
    let sweeper = thread::Builder::new().spawn(move || {
        // Or the first collection would take the chunks that have arrived so far.
        resume_downloads(&sweeping);
        let mut janitor = Janitor {
            service: &sweeping,
            collections_due: 0,
            failed: false,
        };
        loop {
            let is_urgent = janitor.collections_due > 0 && !janitor.failed;
            let interval = if is_urgent { SECOND_LOOK } else { INTERVAL };
            sweeping.bell.answer(interval, || janitor.round());
        }
    });
    let resumer = thread::Builder::new().spawn(move || {
        loop {
            thread::sleep(INTERVAL);
            resume_downloads(&resuming);
        }
    });
    sweeper
        .and(resumer)
        .map(drop)
        .context("cannot start a thread")
}

/// So that a stopped service leaves only the mounts and servers that containers use.
pub fn unmount_all_unused(service: &Service) {
    if let Err(error) = unmount(service, true) {
        log!("{error:#}");
    }
}

struct Janitor<'a> {
    service: &'a Service,
    collections_due: u8,
    failed: bool,
}

impl Janitor<'_> {
    fn round(&mut self) {
        let steps = [
            unmount(self.service, false),
            self.remove_files(),
            self.remove_images(),
        ];
        self.failed = steps.iter().any(Result::is_err);
        for error in steps.into_iter().filter_map(Result::err) {
            log!("cannot clean up: {error:#}");
        }
    }

    fn remove_files(&self) -> Result<()> {
        let leftovers = self.service.table().leftovers()?;
        files::remove_trees(&leftovers)
    }

    fn remove_images(&mut self) -> Result<()> {
        let service = self.service;
        // The tags are read first: any that exists now is pending or recorded by then, or dead.
        let entries = service.store.entries()?;
        let table = service.table();
        let recorded = table
            .all()
            .filter_map(|snapshot| Some(&snapshot.image()?.tag));
        let live: HashSet<_> = recorded.chain(&table.pending_tags).cloned().collect();
        drop(table);
        let tags = entries.iter().filter_map(|entry| entry.tag());
        let dead: Vec<_> = tags.filter(|tag| !live.contains(*tag)).collect();

        let reserve = service.config.root.join("reserve");
        if service.bell.take_garbage_report() || !dead.is_empty() {
            self.collections_due = 2;
        }
        if !dead.is_empty() {
            service.store.remove_tags(&dead).or_else(|_| {
                let _ = fs::remove_file(&reserve);
                service.store.remove_tags(&dead)
            })?;
        }
        if self.collections_due > 0 {
            let freed: u64 = worker::run(&Task::Collect, None)?;
            self.collections_due -= 1;
            if freed > 0 {
                log!("freed {freed} bytes");
            }
        }
        if !reserve
            .metadata()
            .is_ok_and(|it| it.len() == RESERVE_BYTES as u64)
        {
            let _ = fs::write(&reserve, vec![0xff; RESERVE_BYTES]);
        }
        Ok(())
    }
}

fn unmount(service: &Service, is_stopping: bool) -> Result<()> {
    let names = service.layers.names()?;
    service.layers.forget_unused(&names);
    let needed = needed_mounts(service);
    for name in names.iter().filter(|name| !needed.contains(*name)) {
        service.layers.retire(name, || {
            // A container may have been made meanwhile.
            if needed_mounts(service).contains(name) {
                return None;
            }
            let id = layers::id_of(name)?;
            let layer = service.table().by_id(id).cloned();
            let is_plain = *name == layers::fuse_name(id, None) || *name == layers::kernel_name(id);
            match layer.filter(|_| is_plain && !is_stopping) {
                // Its server is who fetches the rest.
                Some(layer) if service.is_incomplete(&layer) => None,
                Some(_) => Some(LINGER),
                None => Some(Duration::ZERO),
            }
        })?;
    }
    service.layers.refresh(&needed);
    Ok(())
}

/// The names of all mounts that an active snapshot or a view may use.
fn needed_mounts(service: &Service) -> HashSet<String> {
    let (table, mut names) = (service.table(), HashSet::new());
    for top in table.all().filter(|it| it.kind != Kind::Committed) {
        let ids = stack::id_maps(top).unwrap_or_default();
        let guarded = |name| layers::guarded(name, policy::of(top).unwrap_or_default());
        for layer in table.chain(top).unwrap_or_default() {
            names.insert(guarded(layers::fuse_name(layer.id, ids.as_ref())));
            names.extend(
                ids.is_none()
                    .then(|| guarded(layers::kernel_name(layer.id))),
            );
        }
    }
    names
}

fn resume_downloads(service: &Service) {
    let is_published = |snapshot: &&Snapshot| snapshot.origin().is_some();
    let published: Vec<_> = service
        .table()
        .all()
        .filter(is_published)
        .cloned()
        .collect();
    for layer in published.iter().filter(|it| service.is_incomplete(it)) {
        if let Some(Err(error)) = layer
            .image()
            .map(|image| service.mount_layer(layer, image, None, None))
        {
            log!("cannot resume a download: {error:#}");
        }
    }
}
