//! Images whose parts are found by digest: in a layout, an archive of one, or a registry.

use std::io::{self, Read};

use puzzlefs_format::oci::ROOTFS_MEDIA_TYPE;
use puzzlefs_store::{Descriptor, Digest, Index, Manifest, Platform, Store, from_json, media_type};

use super::{Container, Covers, LayerSource, check_digest, list, open_member, read_document};
use crate::{
    Result,
    error::{Context, invalid},
    limits::MAX_INDEX_DEPTH,
    tree::Tree,
};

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
}

/// An image in a layout directory.
pub struct Layout {
    pub store: Store,
    pub tag: Option<String>,
}

impl ImageSource for Layout {
    fn roots(&self) -> io::Result<Vec<Descriptor>> {
        select(
            self.store.entries().map_err(io::Error::other)?,
            self.tag.as_deref(),
        )
    }

    fn blob(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        Ok(Box::new(
            self.store
                .open_blob(&descriptor.digest)
                .map_err(io::Error::other)?,
        ))
    }
}

/// An image in an archive of a layout directory.
pub struct ArchivedLayout {
    pub archive: Tree,
    pub tag: Option<String>,
}

impl ImageSource for ArchivedLayout {
    fn roots(&self) -> io::Result<Vec<Descriptor>> {
        let json = read_document(open_member(&self.archive, "index.json")?);
        let index = json.and_then(|json| Ok(from_json::<Index>(&json)?));
        let index = index.within("index.json").map_err(io::Error::other)?;
        select(index.manifests, self.tag.as_deref())
    }

    fn blob(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        open_member(
            &self.archive,
            &format!("blobs/sha256/{}", descriptor.digest.hex()),
        )
    }
}

/// The entries with the tag. None need be given if there is no choice.
fn select(entries: Vec<Descriptor>, tag: Option<&str>) -> io::Result<Vec<Descriptor>> {
    let mut tags: Vec<_> = entries.iter().filter_map(Descriptor::tag).collect();
    tags.sort_unstable();
    tags.dedup();
    let known = list(tags.iter().map(|tag| tag.escape_debug()));
    let wanted = match (tag, &tags[..]) {
        (None, []) => None,
        (None, [only]) => Some(*only),
        (Some(tag), _) if tags.contains(&tag) => Some(tag),
        (Some(tag), _) => return Err(io::Error::other(format!("no tag {tag:?}; it has: {known}"))),
        (None, _) => {
            return Err(io::Error::other(format!(
                "add :TAG to choose one of: {known}"
            )));
        }
    };
    Ok(entries
        .iter()
        .filter(|it| it.tag() == wanted)
        .cloned()
        .collect())
}

/// Finds the image for a platform, which by default is this machine's or else the only one.
pub fn from_oci<'a>(
    source: &'a dyn ImageSource,
    wanted: Option<&Platform>,
) -> Result<Container<'a>> {
    let manifest = find_manifest(source, wanted)?;
    let mut layers = Vec::new();
    for layer in manifest.layers {
        let (kind, digest) = (&layer.media_type, layer.digest);
        if kind == ROOTFS_MEDIA_TYPE {
            return Err(invalid!("it is a PuzzleFS image already"));
        } else if kind.ends_with("+encrypted") {
            return Err(invalid!(
                "its layers are encrypted; decrypt them with `skopeo copy`"
            ));
        } else if kind.contains(".tar") || kind.is_empty() {
            layers.push(LayerSource {
                size: layer.size,
                open: Box::new(move || source.blob(&layer)),
                digest,
                covers: Covers::Blob,
            });
        } else if kind != media_type::EMPTY {
            return Err(invalid!(
                "it is not a container image: a layer has the type {kind:?}"
            ));
        }
    }
    let digest = manifest.config.digest;
    let config = read_checked(source.blob(&manifest.config), digest)
        .within(format_args!("config {digest}"))?;
    Ok(Container { config, layers })
}

fn read_checked(opened: io::Result<Box<dyn Read + '_>>, digest: Digest) -> Result<Vec<u8>> {
    let bytes = read_document(opened?)?;
    check_digest(Digest::of(&bytes), digest)?;
    Ok(bytes)
}

fn find_manifest(source: &dyn ImageSource, wanted: Option<&Platform>) -> Result<Manifest> {
    let mut entries = source.roots()?;
    for _ in 0..=MAX_INDEX_DEPTH {
        let entry = choose(entries, wanted)?;
        let digest = entry.digest;
        let place = format_args!("manifest {digest}");
        let json = read_checked(source.manifest(&entry), digest).within(place)?;
        // Registries and tools get the media type wrong more often than the content.
        let document: serde_json::Value = from_json(&json).within(place)?;
        if document["schemaVersion"] == 1 {
            return Err(invalid!(
                "it has Docker's schema 1; convert it with `skopeo copy`"
            ));
        } else if document.get("manifests").is_none() {
            return from_json(&json).within(place);
        }
        entries = from_json::<Index>(&json).within(place)?.manifests;
    }
    Err(invalid!("more than {MAX_INDEX_DEPTH} indexes are nested"))
}

fn choose(mut entries: Vec<Descriptor>, wanted: Option<&Platform>) -> Result<Descriptor> {
    // BuildKit lists its attestations as images for unknown/unknown.
    entries.retain(|entry| entry.platform.as_ref().is_none_or(|it| it.os != "unknown"));
    let platform = wanted.cloned().unwrap_or_else(Platform::host);
    match (platform.choose(&entries), &entries[..]) {
        (Some(entry), _) => Ok(entry.clone()),
        (None, [only]) if wanted.is_none() => Ok(only.clone()),
        (None, []) => Err(invalid!("it holds no image")),
        (None, _) => Err(invalid!(
            "it has no image for {platform}; choose one with --platform: {}",
            list(entries.iter().filter_map(|entry| entry.platform.as_ref()))
        )),
    }
}
