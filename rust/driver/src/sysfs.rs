// SPDX-License-Identifier: GPL-2.0-only

//! `/sys/fs/puzzlefs/MAJOR:MINOR`: a mount's counters and extensions.

use crate::volume::Volume;
use crate::{error, no_memory, policy};
use kernel::c_str;
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_base::{mutex, Mutex, Vec};
use puzzlefs_mount::MountError;
use vfs::backing::Mounter;
use vfs::super_block::Device;
use vfs::sysfs::{read_text, Content, Directory};

#[derive(Clone, Copy)]
enum Topic {
    Manifest,
    Number(fn(&Volume) -> u64),
    Kill,
    Reload,
    Extension(usize, Field),
}

#[derive(Clone, Copy)]
enum Field {
    Name,
    State,
    Calls,
    Traps,
    Fuel,
    Output,
}

/// What is read tells what others have read, so all but the image's name is for root alone.
const MOUNT_FILES: [(&CStr, u16, Topic); 8] = [
    (c_str!("image_manifest"), 0o444, Topic::Manifest),
    (
        c_str!("cache_hits"),
        0o400,
        Topic::Number(|volume| volume.counters.cache_hits.get()),
    ),
    (
        c_str!("cache_bytes"),
        0o400,
        Topic::Number(|volume| volume.cache.bytes() as u64),
    ),
    (
        c_str!("chunks_read"),
        0o400,
        Topic::Number(|volume| volume.counters.chunks_read.get()),
    ),
    (
        c_str!("bytes_read"),
        0o400,
        Topic::Number(|volume| volume.counters.bytes_read.get()),
    ),
    (
        c_str!("bytes_decoded"),
        0o400,
        Topic::Number(|volume| volume.counters.bytes_decoded.get()),
    ),
    (
        c_str!("failed_checks"),
        0o400,
        Topic::Number(|volume| volume.counters.failed_checks.get()),
    ),
    (c_str!("kill"), 0o200, Topic::Kill),
];

const EXTENSION_FILES: [(&CStr, Field); 6] = [
    (c_str!("name"), Field::Name),
    (c_str!("state"), Field::State),
    (c_str!("calls"), Field::Calls),
    (c_str!("traps"), Field::Traps),
    (c_str!("fuel"), Field::Fuel),
    (c_str!("output"), Field::Output),
];

pub(crate) struct File {
    volume: Arc<Volume>,
    topic: Topic,
    /// Only in `reload`: why the last one failed, if it did.
    refusal: Option<Mutex<Option<MountError>>>,
}

impl Content for File {
    fn read(&self, offset: usize, buffer: &mut [u8]) -> Result<usize> {
        let mount = &self.volume.mount;
        let mut line =
            |value: &dyn core::fmt::Display| read_text(format_args!("{value}\n"), offset, buffer);
        match self.topic {
            Topic::Manifest => line(mount.image().manifest_digest()),
            Topic::Number(read) => line(&read(&self.volume)),
            Topic::Kill => Err(EINVAL),
            Topic::Reload => match self.refusal.as_ref().and_then(|it| it.lock().clone()) {
                Some(reason) => line(&reason),
                None => Ok(0),
            },
            Topic::Extension(index, field) => {
                let status = mount.status(index).ok_or(ENOENT)?;
                match field {
                    Field::Name => line(&status.name),
                    Field::State => line(&status.state),
                    Field::Calls => line(&status.calls),
                    Field::Traps => line(&status.traps),
                    Field::Fuel => line(&status.fuel),
                    Field::Output => Ok(mount.output(index, offset, buffer)),
                }
            }
        }
    }

    fn write(&self, bytes: &[u8], writer: &Mounter) -> Result {
        match (self.topic, bytes.trim_ascii(), &self.refusal) {
            (Topic::Kill, b"1", _) => self.volume.mount.kill(),
            (Topic::Reload, b"1", Some(refusal)) => {
                let outcome = policy::reload(&self.volume, writer);
                *refusal.lock() = outcome.clone().err();
                outcome.map_err(|reason| error(reason.errno()))?;
            }
            _ => return Err(EINVAL),
        }
        Ok(())
    }
}

/// `/sys/fs/puzzlefs`.
pub(crate) type Root = Directory<File>;

/// Children come first, so that they are dropped first.
pub(crate) struct MountDirectory {
    _extensions: Vec<Directory<File>>,
    _mount: Directory<File>,
}

impl MountDirectory {
    pub(crate) fn new(root: &Root, volume: &Arc<Volume>, device: Device) -> Result<Self> {
        let file = |topic| File {
            volume: volume.clone(),
            topic,
            refusal: None,
        };
        let mut mount = root.subdirectory(format_args!("{device}"))?;
        for (name, mode, topic) in MOUNT_FILES {
            mount.add(name, mode, file(topic))?;
        }
        if volume.mount.has_policy() {
            let reload = File {
                refusal: Some(mutex!(None).map_err(no_memory)?),
                ..file(Topic::Reload)
            };
            mount.add(c_str!("reload"), 0o600, reload)?;
        }
        let mut extensions = Vec::new();
        for index in 0..volume.mount.extension_count() {
            let mut extension = mount.subdirectory(format_args!("ext{index}"))?;
            for (name, field) in EXTENSION_FILES {
                extension.add(name, 0o400, file(Topic::Extension(index, field)))?;
            }
            extensions.push(extension).map_err(no_memory)?;
        }
        Ok(Self {
            _extensions: extensions,
            _mount: mount,
        })
    }
}
