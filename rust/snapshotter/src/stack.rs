//! From a snapshot to the mounts that show it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use puzzlefs_fuse::IdMaps;
use puzzlefs_rootfs::mount::kernel;
use tonic::Status;

use crate::record::{Content, Kind, Snapshot, Stored};
use crate::service::Service;
use crate::worker::{self, Task};
use crate::{layers, log, policy};

const UID_MAP: &str = "containerd.io/snapshot/uidmapping";
const GID_MAP: &str = "containerd.io/snapshot/gidmapping";

/// What the engine is to mount.
pub enum Mount {
    Bind {
        dir: PathBuf,
        writable: bool,
    },
    Overlay {
        /// From the top down.
        lower: Vec<PathBuf>,
        /// The upper directory and the work directory.
        upper: Option<(PathBuf, PathBuf)>,
    },
}

/// How the snapshot's user namespace maps ids, if it has one.
pub fn id_maps(snapshot: &Snapshot) -> Result<Option<IdMaps>> {
    // The labels of an extraction come from the image.
    if snapshot.is_extraction() {
        return Ok(None);
    }
    let maps = match (snapshot.labels.get(UID_MAP), snapshot.labels.get(GID_MAP)) {
        (None, None) => return Ok(None),
        (Some(users), Some(groups)) => IdMaps::parse(users, groups),
        _ => None,
    };
    let invalid =
        || Status::invalid_argument("the labels that map user and group ids are not valid");
    Ok(Some(maps.ok_or_else(invalid)?))
}

impl Service {
    /// Mounts the layers of an active snapshot or a view.
    pub fn mount(&self, snapshot: &Snapshot) -> Result<Mount> {
        let mut lower = self.lower_dirs(snapshot)?;
        let (files, work) = (
            self.places.files(snapshot.id),
            self.places.work(snapshot.id),
        );
        let writable = snapshot.kind == Kind::Active;
        Ok(match (lower.len(), writable) {
            (0, _) => Mount::Bind {
                dir: files,
                writable,
            },
            (1, false) => Mount::Bind {
                dir: lower.remove(0),
                writable,
            },
            _ => Mount::Overlay {
                lower,
                upper: writable.then_some((files, work)),
            },
        })
    }

    /// The directories that lie under the snapshot's own files, from the top down.
    pub fn lower_dirs(&self, snapshot: &Snapshot) -> Result<Vec<PathBuf>> {
        let chain: Vec<_> = self.table().chain(snapshot)?.into_iter().cloned().collect();
        if chain
            .get(1)
            .is_some_and(|parent| parent.open_cover().is_some())
        {
            if snapshot.is_extraction() {
                return Ok(Vec::new());
            }
            bail!(Status::failed_precondition(
                "this needs only some layers of a published image, and those were not downloaded; \
                 remove that image, and pull it with the snapshotter's --skip-layers never"
            ));
        }
        let (ids, policy) = (id_maps(snapshot)?, policy::of(snapshot)?);
        let mut dirs = Vec::new();
        for layer in &chain {
            let image = match &layer.content {
                Content::Covered(_) => continue,
                Content::Files { .. } if layer.id == snapshot.id => continue,
                Content::Files { .. } if ids.is_none() && policy.is_none() => {
                    dirs.push(self.places.files(layer.id));
                    continue;
                }
                Content::Files { converted: None } => &self.convert_files(layer)?,
                Content::Files {
                    converted: Some(image),
                }
                | Content::Layer(image)
                | Content::Published { image, .. } => image,
            };
            dirs.push(self.mount_layer(layer, image, ids.as_ref(), policy)?);
            if image.hides_lower {
                break;
            }
        }
        Ok(dirs)
    }

    /// Only our mounts map ids and have policies, so plain files must become an image first.
    fn convert_files(&self, layer: &Snapshot) -> Result<Stored> {
        let tag = self.new_tag();
        let task = Task::ConvertFiles {
            dir: self.places.files(layer.id),
            tag: tag.name.clone(),
        };
        let image: Stored = worker::run(&task, None)?;
        let mut table = self.table();
        let mut layer = table.get(&layer.key)?;
        // Another container may have been quicker, and may have mounted its result.
        if let Some(image) = layer.image() {
            return Ok(image.clone());
        }
        layer.content = Content::Files {
            converted: Some(image.clone()),
        };
        table.replace(&layer.key.clone(), layer)?;
        Ok(image)
    }

    pub fn mount_layer(
        &self,
        layer: &Snapshot,
        image: &Stored,
        ids: Option<&IdMaps>,
        policy: Option<&str>,
    ) -> Result<PathBuf> {
        let is_incomplete = self.is_incomplete(layer);
        if ids.is_none() && !is_incomplete && self.uses_driver() {
            let with_driver = |point: &Path| {
                let plan = worker::plan(&self.config, image.manifest, point, policy)?;
                kernel::mount(&plan, kernel::open()?)
            };
            match self.layers.ensure(
                &layers::guarded(layers::kernel_name(layer.id), policy),
                with_driver,
            ) {
                Ok(point) => return Ok(point),
                Err(error) => log!(
                    "the driver cannot mount {}, so FUSE will: {error:#}",
                    image.tag
                ),
            }
        }
        let with_fuse = |point: &Path| {
            let (point, ids) = (point.into(), ids.map(IdMaps::to_labels));
            let policy = policy.map(String::from);
            match layer.origin().filter(|_| is_incomplete) {
                Some(origin) => {
                    let (origin, tag) = (origin.clone(), image.tag.clone());
                    worker::start::<Stored>(&Task::ServeLazily {
                        origin,
                        tag,
                        point,
                        ids,
                        policy,
                        names: Vec::new(),
                    })
                    .map(drop)
                }
                None => worker::start(&Task::Serve {
                    manifest: image.manifest,
                    point,
                    ids,
                    policy,
                }),
            }
        };
        let mounted = self.layers.ensure(
            &layers::guarded(layers::fuse_name(layer.id, ids), policy),
            with_fuse,
        );
        mounted.with_context(|| format!("cannot mount the layer {:?}", layer.key))
    }
}
