//! Telling containerd that it need not download the layers of a published image.
//!
//! It passes each layer's annotations to `Prepare` as labels. If the answer is that the snapshot
//! exists, it looks for a committed one with the layer's chain ID, and goes on to the next layer.

use anyhow::{Context, Result, ensure};
use puzzlefs_registry::{DIFF_ID_ANNOTATION, MARKER_ANNOTATION, Marker, Reference};
use puzzlefs_store::Digest;

use crate::admit::{denied, expected_names};
use crate::labels::{IMAGE_NAME, TARGET};
use crate::metrics::Event;
use crate::published::Cover;
use crate::record::{Content, Kind, Origin, Snapshot, Stored};
use crate::service::Service;
use crate::worker::{self, Task};
use crate::{layers, log};

impl Service {
    /// Says whether a committed snapshot now stands for the layer that `wanted` was to receive.
    pub fn skip_layer(&self, wanted: &Snapshot, must_be_signed: bool) -> Result<bool> {
        let digest = |label| wanted.labels.get(label)?.parse::<Digest>().ok();
        let Some(target) = digest(TARGET).filter(|_| wanted.is_extraction()) else {
            return Ok(false);
        };
        let Some(parent) = &wanted.parent else {
            let marker = wanted.labels.get(MARKER_ANNOTATION);
            let marker = marker.filter(|_| self.config.skip_layers.applies_to(&wanted.key));
            return match marker {
                Some(text) if must_be_signed => self.demand_first_layer(wanted, text, target),
                Some(text) => self.try_first_layer(wanted, text, target),
                None => Ok(false),
            };
        };
        let parent = self.table().get(parent)?;
        let (Some(cover), Some(diff_id)) = (parent.open_cover(), digest(DIFF_ID_ANNOTATION)) else {
            return Ok(false);
        };
        let cover = cover.step(diff_id)?;
        if cover.chain == target && !self.has_stand_in(wanted, target) {
            self.add_stand_in(wanted, Content::Covered(cover))?;
        }
        Ok(cover.chain == target)
    }

    /// Whatever goes wrong, the image still works as an ordinary one, unless it is encrypted.
    fn try_first_layer(&self, wanted: &Snapshot, text: &str, target: Digest) -> Result<bool> {
        let outcome = self.skip_first_layer(wanted, text, target, Vec::new());
        if outcome.is_err() && serde_json::from_str(text).is_ok_and(|it: Marker| it.encrypted) {
            self.bell.report_garbage();
            return outcome.map(|()| false);
        }
        if let Err(error) = &outcome {
            log!("the layers of a published image will be downloaded: {error:#}");
            self.metrics.count(Event::Fallback);
            self.bell.report_garbage();
        }
        Ok(outcome.is_ok())
    }

    /// Only the chunks are signed, so the ordinary layers are no way out.
    fn demand_first_layer(&self, wanted: &Snapshot, text: &str, target: Digest) -> Result<bool> {
        let outcome = self.skip_first_layer(wanted, text, target, expected_names(wanted));
        let outcome = outcome.inspect_err(|_| self.bell.report_garbage());
        outcome.map(|()| true).map_err(|error| denied(&error))
    }

    fn skip_first_layer(
        &self,
        wanted: &Snapshot,
        text: &str,
        target: Digest,
        names: Vec<String>,
    ) -> Result<()> {
        let marker: Marker = serde_json::from_str(text).context("its marker is not valid")?;
        let cover = Cover::begin(&marker, text);
        ensure!(
            cover.chain == target,
            "its marker is not that of its first layer"
        );
        if self.has_stand_in(wanted, target) {
            return Ok(());
        }
        let name = wanted.labels.get(IMAGE_NAME).unwrap_or(&marker.repository);
        let name: Reference = name.parse()?;
        let repository = format!("{}/{}", name.host(), name.name());
        let origin = Origin { repository, marker };

        // The server starts to fetch at once, while containerd goes on with the pull.
        let tag = self.new_tag();
        let id = self.table().new_id();
        self.layers.ensure(&layers::fuse_name(id, None), |point| {
            let task = Task::ServeLazily {
                origin: origin.clone(),
                tag: tag.name.clone(),
                point: point.into(),
                ids: None,
                policy: None,
                names,
            };
            let image: Stored = worker::start(&task)?;
            let content = Content::Published {
                image,
                origin: origin.clone().into(),
                cover,
            };
            // With the mount point still locked, so that the janitor finds its record.
            self.table()
                .insert_as(id, stand_in(wanted, content), (0, 0))
                .map(drop)
        })?;
        self.metrics.count(Event::Skipped);
        log!("{} starts from its chunks", origin.repository);
        Ok(())
    }

    /// containerd's namespaces may share one.
    fn has_stand_in(&self, wanted: &Snapshot, target: Digest) -> bool {
        self.table().all().any(|it| {
            it.kind == Kind::Committed
                && it.parent == wanted.parent
                && it.cover().is_some_and(|cover| cover.chain == target)
                && it.labels.get(TARGET) == wanted.labels.get(TARGET)
        })
    }

    fn add_stand_in(&self, wanted: &Snapshot, content: Content) -> Result<()> {
        self.table().insert(stand_in(wanted, content), (0, 0))?;
        self.metrics.count(Event::Skipped);
        Ok(())
    }
}

fn stand_in(wanted: &Snapshot, content: Content) -> Snapshot {
    Snapshot {
        kind: Kind::Committed,
        content,
        ..wanted.clone()
    }
}
