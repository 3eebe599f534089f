//! The meaning of the snapshot API's calls.

use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tonic::Status;

use crate::admit::denied;
use crate::record::{Content, Kind, Labels, Snapshot, Usage};
use crate::service::Service;
use crate::stack::{Mount, id_maps};
use crate::{files, worker};

/// How long containerd's garbage collection is kept waiting for ours.
const CLEANUP_PATIENCE: Duration = Duration::from_secs(5);

impl Service {
    /// `Prepare` and `View`.
    pub fn create(&self, snapshot: Snapshot) -> Result<Mount> {
        if snapshot.is_extraction() && self.config.cosign.is_demanded() {
            self.cosigned.admit(&snapshot).map_err(|it| denied(&it))?;
        }
        let must_be_signed = snapshot.is_extraction() && worker::demands_signature(&self.config)?;
        if self.skip_layer(&snapshot, must_be_signed)? {
            bail!(Status::already_exists("the layer is not needed"));
        }
        // Such a layer could also be left to containerd, and then no mount would judge it.
        if must_be_signed {
            return Err(denied(&anyhow!(
                "this layer is not from `puzzlefs publish --sign`, or the engine skips no layers"
            )));
        }
        let owner = self.owner_of_root(&snapshot)?;
        let snapshot = self.table().insert(snapshot, owner)?;
        // The record comes first, as it is what keeps the janitor from the mounts.
        self.mount(&snapshot)
            .inspect_err(|_| drop(self.remove(&snapshot.key)))
    }

    /// As with containerd's own snapshotter, a layer has no say in this, but a container has.
    fn owner_of_root(&self, snapshot: &Snapshot) -> Result<(u32, u32)> {
        let mut owner = (0, 0);
        if let Some(parent) = &snapshot.parent {
            let parent = self.table().get(parent)?;
            let root = self.places.files(parent.id).metadata()?;
            owner = (root.uid(), root.gid());
        }
        Ok(id_maps(snapshot)?.map_or(owner, |ids| (ids.user(0), ids.group(0))))
    }

    pub fn mounts(&self, key: &str) -> Result<Mount> {
        let snapshot = self.table().get(key)?;
        if snapshot.kind == Kind::Committed {
            bail!(Status::failed_precondition(format!("{key:?} is committed")));
        }
        self.mount(&snapshot)
    }

    /// containerd holds its database's lock meanwhile, so nothing is converted here.
    pub fn commit(
        &self,
        key: &str,
        name: &str,
        parent: Option<&str>,
        labels: Labels,
    ) -> Result<()> {
        let snapshot = self.table().get(key)?;
        if snapshot.kind != Kind::Active {
            bail!(Status::failed_precondition(format!(
                "{key:?} is not active"
            )));
        }
        if parent.is_some() && parent != snapshot.parent.as_deref() {
            bail!(Status::invalid_argument(
                "a snapshot cannot change its parent"
            ));
        }
        let dir = self.places.files(snapshot.id);
        if let Content::Files { .. } = snapshot.content {
            if let Some(parent) = &snapshot.parent {
                ensure!(
                    self.table().get(parent)?.open_cover().is_none(),
                    "the rest of a published image needs this service as containerd's differ too"
                );
            }
            files::sync_tree(&dir).context("cannot write the snapshot to disk")?;
        } else {
            ensure!(
                files::is_empty(&dir)?,
                "files were written over an applied layer"
            );
        }

        let mut table = self.table();
        let mut snapshot = table.get(key)?;
        snapshot.former_key = (!snapshot.is_extraction()).then(|| key.into());
        snapshot.key = name.into();
        snapshot.kind = Kind::Committed;
        snapshot.labels = labels;
        snapshot.created = SystemTime::now();
        table.replace(key, snapshot)
    }

    pub fn remove(&self, key: &str) -> Result<()> {
        let mut table = self.table();
        // The chunks of an incomplete image have no tag whose end the janitor would notice.
        let is_published = table.all().any(|it| it.key == key && it.origin().is_some());
        table.remove(key)?;
        if is_published {
            self.bell.report_garbage();
        }
        self.bell.ring(Duration::ZERO);
        Ok(())
    }

    /// Changes the labels that `fields` name, or all if there are none.
    pub fn update(&self, key: &str, labels: Labels, fields: &[String]) -> Result<Snapshot> {
        let mut table = self.table();
        let mut snapshot = table.get(key)?;
        if fields.is_empty() {
            snapshot.labels = labels.clone();
        }
        for field in fields {
            match field.strip_prefix("labels.") {
                Some(name) => match labels.get(name) {
                    Some(value) => drop(snapshot.labels.insert(name.into(), value.clone())),
                    None => drop(snapshot.labels.remove(name)),
                },
                None if field == "labels" => snapshot.labels = labels.clone(),
                None => bail!(Status::invalid_argument(format!(
                    "{field:?} cannot be changed"
                ))),
            }
        }
        table.replace(key, snapshot)?;
        table.get(key)
    }

    /// A layer counts all its chunks as they are stored, also those that it shares.
    pub fn usage(&self, key: &str) -> Result<Usage> {
        let snapshot = self.table().get(key)?;
        Ok(match snapshot.content {
            Content::Files { .. } => files::usage(&self.places.files(snapshot.id)),
            Content::Layer(image) | Content::Published { image, .. } => image.usage,
            Content::Covered(_) => Usage::default(),
        })
    }

    pub fn cleanup(&self) {
        self.bell.ring(CLEANUP_PATIENCE);
    }
}
