//! From the protocol's messages to the service's calls, and back.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;

use super::messages::{
    self, Applied, Apply, Commit, Create, Descriptor, Info, Infos, Key, Mounts, Update,
};
use crate::apply::Layer;
use crate::record::{Kind, Snapshot};
use crate::service::Service;
use crate::stack::Mount;

const TAR: &str = "application/vnd.oci.image.layer.v1.tar";
const UPPER: &str = "upperdir=";

pub fn create(service: &Service, kind: Kind, request: Create) -> Result<Mounts> {
    let snapshot = Snapshot::new(
        kind,
        &request.key,
        non_empty(&request.parent),
        request.labels,
    );
    service.create(snapshot).map(describe_mount)
}

pub fn mounts(service: &Service, request: Key) -> Result<Mounts> {
    service.mounts(&request.key).map(describe_mount)
}

pub fn commit(service: &Service, request: Commit) -> Result<()> {
    service.commit(
        &request.key,
        &request.name,
        non_empty(&request.parent),
        request.labels,
    )
}

pub fn remove(service: &Service, request: Key) -> Result<()> {
    service.remove(&request.key)
}

pub fn stat(service: &Service, request: Key) -> Result<Infos> {
    service.table().get(&request.key).map(describe_snapshot)
}

pub fn update(service: &Service, request: Update) -> Result<Infos> {
    let (info, fields) = (
        request.info.unwrap_or_default(),
        request.mask.unwrap_or_default().paths,
    );
    service
        .update(&info.name, info.labels, &fields)
        .map(describe_snapshot)
}

/// Filters are ignored, as containerd applies its own again. It takes the first snapshot that
/// fits a skipped layer, so those that stand in for one come first.
pub fn list(service: &Service, (): ()) -> Result<Vec<Infos>> {
    let mut snapshots = service.table().list();
    snapshots.sort_by_key(|snapshot| snapshot.cover().is_none());
    Ok(snapshots.into_iter().map(describe_snapshot).collect())
}

pub fn usage(service: &Service, request: Key) -> Result<messages::Usage> {
    let usage = service.usage(&request.key)?;
    Ok(messages::Usage {
        size: signed(usage.bytes),
        inodes: signed(usage.inodes),
    })
}

pub fn cleanup(service: &Service, (): ()) -> Result<()> {
    service.cleanup();
    Ok(())
}

pub fn apply(service: &Service, caller: Option<i32>, request: Apply) -> Result<Applied> {
    let upper = match &request.mounts[..] {
        [mount] if mount.kind == "bind" => Some(&*mount.source),
        [mount] => mount
            .options
            .iter()
            .find_map(|option| option.strip_prefix(UPPER)),
        _ => None,
    };
    let Descriptor {
        media_type, digest, ..
    } = &request.diff.unwrap_or_default();
    let archive = service.apply(
        &Layer {
            media_type,
            digest,
            caller,
        },
        upper.map(Path::new),
    )?;
    let applied = Descriptor {
        media_type: TAR.into(),
        digest: archive.digest.to_string(),
        size: signed(archive.size),
    };
    Ok(Applied {
        applied: Some(applied),
    })
}

fn non_empty(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

fn signed(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

fn describe_mount(mount: Mount) -> Mounts {
    let text = |path: &PathBuf| path.display().to_string();
    let mount = match mount {
        Mount::Bind { dir, writable } => messages::Mount {
            kind: "bind".into(),
            source: text(&dir),
            options: vec![if writable { "rw" } else { "ro" }.into(), "rbind".into()],
        },
        Mount::Overlay { lower, upper } => {
            // With an index, an upper directory could be mounted only once, and on one set of layers.
            let mut options = vec!["index=off".into()];
            if let Some((upper, work)) = upper {
                options.push(format!("workdir={}", text(&work)));
                options.push(format!("{UPPER}{}", text(&upper)));
            }
            let lower: Vec<_> = lower.iter().map(text).collect();
            options.push(format!("lowerdir={}", lower.join(":")));
            messages::Mount {
                kind: "overlay".into(),
                source: "overlay".into(),
                options,
            }
        }
    };
    Mounts {
        mounts: vec![mount],
    }
}

fn describe_snapshot(snapshot: Snapshot) -> Infos {
    let timestamp = |time: SystemTime| {
        let since = time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        Some(messages::Timestamp {
            seconds: signed(since.as_secs()),
            nanos: since.subsec_nanos().cast_signed(),
        })
    };
    let info = Info {
        name: snapshot.key,
        parent: snapshot.parent.unwrap_or_default(),
        kind: match snapshot.kind {
            Kind::View => 1,
            Kind::Active => 2,
            Kind::Committed => 3,
        },
        created: timestamp(snapshot.created),
        updated: timestamp(snapshot.updated),
        labels: snapshot.labels,
    };
    Infos { infos: vec![info] }
}
