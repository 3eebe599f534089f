//! The meaning of the diff API's `Apply`.
//!
//! Whatever is not a tar layer for a fresh snapshot of ours is answered with "unimplemented", and
//! containerd turns to its next differ.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use puzzlefs_store::Digest;
use tonic::Status;

use crate::metrics::Event;
use crate::record::{Content, Snapshot, Stored};
use crate::service::Service;
use crate::worker::{self, Archive, Task};
use crate::{files, log};

/// A layer to apply.
pub struct Layer<'a> {
    pub media_type: &'a str,
    pub digest: &'a str,
    /// The process that asks, whose content store has the blob.
    pub caller: Option<i32>,
}

impl Service {
    /// Applies a layer to the snapshot whose files are in `upper`. containerd compares the digest
    /// of the archive with the image's diff ID, and commits only if they are equal.
    pub fn apply(&self, layer: &Layer<'_>, upper: Option<&Path>) -> Result<Archive> {
        let id = upper.and_then(|dir| self.places.id_of(dir));
        let snapshot = id.and_then(|id| self.table().by_id(id).cloned());
        let Some(snapshot) = snapshot.filter(Snapshot::is_extraction) else {
            bail!(Status::unimplemented(
                "this is no snapshot of PuzzleFS for a layer"
            ));
        };
        if !matches!(snapshot.content, Content::Files { .. }) {
            bail!(Status::failed_precondition(
                "the snapshot has its layer already"
            ));
        }
        let is_fresh = files::is_empty(&self.places.files(snapshot.id))?;
        let (true, Ok(digest)) = (
            is_fresh && is_tar(layer.media_type),
            layer.digest.parse::<Digest>(),
        ) else {
            bail!(Status::unimplemented(format!(
                "PuzzleFS cannot convert this {:?}",
                layer.media_type
            )));
        };
        let blob = self.content.open(layer.caller, &digest).map_err(|error| {
            log!("the layer {digest} is left to containerd: {error:#}");
            Status::unimplemented(format!("{error:#}"))
        })?;

        let parent = snapshot
            .parent
            .as_ref()
            .map(|key| self.table().get(key))
            .transpose()?;
        let (began, tag) = (Instant::now(), self.new_tag());
        let (archive, content) = if let Some(cover) = parent.as_ref().and_then(Snapshot::open_cover)
        {
            // An earlier pull skipped the layers below. Its image has these files too.
            let archive: Archive = worker::run(&Task::Measure, Some(blob))?;
            (archive, Content::Covered(cover.step(archive.digest)?))
        } else {
            let task = Task::Convert {
                lower: self.lower_dirs(&snapshot)?,
                tag: tag.name.clone(),
            };
            let converted = worker::run::<(Archive, Stored)>(&task, Some(blob));
            let (archive, image) = converted
                .inspect_err(|_| self.bell.report_garbage())
                .with_context(|| format!("cannot convert the layer {digest}"))?;
            self.metrics.count(Event::Converted);
            let (size, stored, seconds) = (
                archive.size,
                image.usage.bytes,
                began.elapsed().as_secs_f32(),
            );
            log!("converted the layer {digest}: {size} bytes to {stored} in {seconds:.2} s");
            (archive, Content::Layer(image))
        };
        let mut table = self.table();
        let key = snapshot.key;
        let snapshot = Snapshot {
            content,
            ..table.get(&key)?
        };
        table.replace(&key, snapshot)?;
        Ok(archive)
    }
}

fn is_tar(media_type: &str) -> bool {
    let endings = [".tar", ".tar+gzip", ".tar+zstd", ".tar.gzip", ".tar.zstd"];
    endings.iter().any(|ending| media_type.ends_with(ending))
}

#[cfg(test)]
mod tests {
    #[test]
    fn encrypted_layers_and_other_formats_are_left_to_containerd() {
        for (media_type, is_ours) in [
            ("application/vnd.oci.image.layer.v1.tar+zstd", true),
            ("application/vnd.docker.image.rootfs.diff.tar.gzip", true),
            (
                "application/vnd.oci.image.layer.v1.tar+gzip+encrypted",
                false,
            ),
            ("application/vnd.erofs.layer.v1", false),
        ] {
            assert_eq!(super::is_tar(media_type), is_ours, "{media_type}");
        }
    }
}
