//! Images whose parts are found by digest: in a layout, an archive of one, or a registry.

use std::{
    collections::HashSet,
    io::{self, Read},
};

use puzzlefs_format::{
    limits::MAX_INDEX_DEPTH,
    oci::{ROOTFS_MEDIA_TYPE, Text, is_image_type},
};
use puzzlefs_store::{Descriptor, Digest, Entry, Fit, Manifest, Platform, from_json, media_type};

use super::{
    archive::list,
    merge::{Container, LayerSource, check_digest},
};
use crate::{
    Error, Result,
    error::{Context, invalid},
    read::read_document,
};

/// The annotation in which Docker and containerd keep an image's name; their tag is only its end.
pub const FULL_NAME: &str = "io.containerd.image.name";

/// Supplies an OCI or Docker image. The builder checks every digest.
pub trait ImageSource: Sync {
    /// What the image's name points to: as a rule, one manifest or one index.
    fn roots(&self) -> io::Result<Vec<Descriptor>>;

    /// Opens a config or a layer.
    fn blob(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>>;

    /// Opens a manifest or an index.
    fn manifest(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        self.blob(descriptor)
    }

    /// Whether the blob is there. A saved image often has only some platforms of its index.
    fn has(&self, _descriptor: &Descriptor) -> bool {
        true
    }
}

/// Finds the image for a platform, which by default is this machine's or else the only one.
pub fn from_oci<'a>(
    source: &'a dyn ImageSource,
    wanted: Option<&Platform>,
) -> Result<Container<'a>> {
    let mut search = Search {
        source,
        platform: wanted.cloned().unwrap_or_else(Platform::host),
        takes_foreign: wanted.is_none(),
        seen: HashSet::new(),
        passed_over: None,
    };
    let Some(image) = search.among(source.roots()?, 0)? else {
        return Err(search
            .passed_over
            .unwrap_or_else(|| invalid!("it holds no image")));
    };
    let layer = |layer: Descriptor| LayerSource {
        size: layer.size,
        digest: Some(layer.digest),
        open: Box::new(move || source.blob(&layer)),
    };
    Ok(Container {
        config: image.config,
        layers: image.layers.into_iter().map(layer).collect(),
    })
}

struct Found {
    config: Vec<u8>,
    layers: Vec<Descriptor>,
}

/// Ranks entries as a mount does, but also looks inside them, and never guesses between images.
struct Search<'a> {
    source: &'a dyn ImageSource,
    platform: Platform,
    takes_foreign: bool,
    /// An image that has several names is still one image.
    seen: HashSet<Digest>,
    /// Why the first entry that was no image is none.
    passed_over: Option<Error>,
}

impl Search<'_> {
    fn among(&mut self, entries: Vec<Descriptor>, depth: usize) -> Result<Option<Found>> {
        if depth > MAX_INDEX_DEPTH {
            return Err(invalid!("more than {MAX_INDEX_DEPTH} indexes are nested"));
        }
        let platform = self.platform.clone();
        let with_fit = |fit| {
            let platform = &platform;
            entries.iter().filter(move |it| platform.fit(it) == fit)
        };
        for fit in [Fit::Exact, Fit::OtherVariant, Fit::Unstated] {
            let mut found = Vec::new();
            for entry in with_fit(fit) {
                let image = self
                    .open(entry, depth)
                    .map_err(|error| self.offer_others(error, entry, with_fit(Fit::Foreign)))?;
                found.extend(image.map(|image| (entry, image)));
                // In a nested index the first counts, as the image specification says.
                if depth > 0 && fit != Fit::Unstated && !found.is_empty() {
                    break;
                }
            }
            if !found.is_empty() {
                return self.settle(found, depth).map(Some);
            }
        }
        let foreign: Vec<_> = with_fit(Fit::Foreign).collect();
        match (&foreign[..], with_fit(Fit::NoImage).next()) {
            ([], Some(artifact)) => Ok(self.pass_over(no_image(artifact.artifact_type.as_deref()))),
            ([], None) => Ok(None),
            ([first, ..], _)
                if self.takes_foreign && foreign.iter().all(|it| it.digest == first.digest) =>
            {
                self.open(first, depth)
            }
            _ => Err(invalid!(
                "it has no image for {platform}; choose one with --platform: {}",
                list(foreign.iter().filter_map(|entry| entry.platform.as_ref()))
            )),
        }
    }

    /// Decides between images that their entries do not tell apart.
    fn settle(&self, mut found: Vec<(&Descriptor, Found)>, depth: usize) -> Result<Found> {
        let fits =
            |it: &(_, Found)| from_json(&it.1.config).is_ok_and(|it| self.platform.accepts(&it));
        let some_fit = found.iter().any(fits);
        found.retain(|it| !some_fit || fits(it));
        if found.len() == 1 || (depth > 0 && some_fit) {
            return Ok(found.swap_remove(0).1);
        } else if depth > 0 {
            let platforms = found
                .iter()
                .filter_map(|it| from_json::<Platform>(&it.1.config).ok());
            let (wanted, known) = (&self.platform, list(platforms));
            return Err(invalid!(
                "it has no image for {wanted}; choose one with --platform: {known}"
            ));
        }
        let name = |entry: &Descriptor| entry.annotations.get(FULL_NAME).cloned();
        let mut names: Vec<_> = found.iter().filter_map(|it| name(it.0)).collect();
        if names.iter().collect::<HashSet<_>>().len() < found.len() {
            names = found.iter().map(|it| it.0.digest.to_string()).collect();
        }
        Err(invalid!(
            "{} images fit; add :NAME to choose one of: {}",
            found.len(),
            list(names.iter().map(|name| name.escape_debug()))
        ))
    }

    /// Adds the platforms that are there to the error for one that is not.
    fn offer_others<'e>(
        &self,
        error: Error,
        entry: &Descriptor,
        others: impl Iterator<Item = &'e Descriptor>,
    ) -> Error {
        let others: Vec<_> = others.filter(|it| self.is_whole(it)).collect();
        if others.is_empty() || self.is_whole(entry) {
            return error;
        }
        invalid!(
            "the image for {} was not saved; choose one that was with --platform: {}",
            self.platform,
            list(others.iter().filter_map(|it| it.platform.as_ref()))
        )
    }

    fn is_whole(&self, entry: &Descriptor) -> bool {
        let read = || read_checked(self.source.manifest(entry), entry.digest).ok();
        let has_parts = |it: Manifest| {
            it.layers
                .iter()
                .chain([&it.config])
                .all(|it| self.source.has(it))
        };
        self.source.has(entry)
            && read()
                .and_then(|json| from_json(&json).ok())
                .is_none_or(has_parts)
    }

    /// `None` if the entry leads to no image, or to one that was met before.
    fn open(&mut self, entry: &Descriptor, depth: usize) -> Result<Option<Found>> {
        let digest = entry.digest;
        if !self.seen.insert(digest) {
            return Ok(None);
        }
        let place = format_args!("manifest {digest}");
        let json = read_checked(self.source.manifest(entry), digest).within(place)?;
        // Registries and tools get the media type wrong more often than the content.
        if let Some(entries) = Entry::list(&json).within(place)? {
            return self.among(descriptors(&entries).within(place)?, depth + 1);
        }
        let document: serde_json::Value = from_json(&json).within(place)?;
        if document["schemaVersion"] == 1 {
            return Err(invalid!(
                "it has Docker's schema 1; convert it with `skopeo copy`"
            ));
        }
        let kind = document["artifactType"].as_str();
        if !kind.is_none_or(|it| is_image_type(Text::plain(it))) {
            return Ok(self.pass_over(no_image(kind)));
        }
        self.open_manifest(from_json(&json).within(place)?)
    }

    fn open_manifest(&mut self, manifest: Manifest) -> Result<Option<Found>> {
        let (mut layers, config) = (manifest.layers, manifest.config);
        layers.retain(|layer| layer.media_type != media_type::EMPTY);
        for kind in layers.iter().map(|layer| &layer.media_type) {
            if kind == ROOTFS_MEDIA_TYPE {
                return Ok(self.pass_over(invalid!("it is a PuzzleFS image already")));
            } else if kind.ends_with("+encrypted") {
                return Err(invalid!(
                    "its layers are encrypted; decrypt them with `skopeo copy`"
                ));
            } else if !kind.contains(".tar") && !kind.is_empty() {
                let cause = invalid!("it is not a container image: a layer has the type {kind:?}");
                return Ok(self.pass_over(cause));
            }
        }
        if layers.is_empty() && !is_image_type(Text::plain(&config.media_type)) {
            return Ok(self.pass_over(no_image(Some(&config.media_type))));
        }
        if let Some(missing) = layers.iter().find(|layer| !self.source.has(layer)) {
            return Err(invalid!("the layer {} is missing", missing.digest));
        }
        let config = read_checked(self.source.blob(&config), config.digest)
            .within(format_args!("config {}", config.digest))?;
        Ok(Some(Found { config, layers }))
    }

    fn pass_over(&mut self, cause: Error) -> Option<Found> {
        self.passed_over.get_or_insert(cause);
        None
    }
}

fn no_image(kind: Option<&str>) -> Error {
    match kind {
        Some(kind) => invalid!("it is not a container image, but an artifact of the type {kind:?}"),
        None => invalid!("it holds no image"),
    }
}

/// The entries that can be read. If there are only others, the error says what is wrong with them.
fn descriptors(entries: &[Entry]) -> Result<Vec<Descriptor>> {
    let usable: Vec<_> = entries.iter().flat_map(Entry::descriptor).collect();
    if let ([], Some(first)) = (&usable[..], entries.first()) {
        first.descriptor().map_err(|cause| invalid!("{cause}"))?;
    }
    Ok(usable)
}

fn read_checked(opened: io::Result<Box<dyn Read + '_>>, digest: Digest) -> Result<Vec<u8>> {
    let bytes = read_document(opened?)?;
    check_digest(Digest::of(&bytes), digest)?;
    Ok(bytes)
}
