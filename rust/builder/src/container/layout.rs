//! OCI layouts, as directories and as archives, and the entries that a name selects in them.

use std::io::{self, Read};

use puzzlefs_store::{Descriptor, Entry, Fit, Platform, Store};

use super::{
    archive::{is_same_name, list, open_member},
    oci::{FULL_NAME, ImageSource},
};
use crate::{
    error::{Context, invalid},
    read::read_document,
    tree::Tree,
};

/// An image in a layout directory.
pub struct Layout {
    pub store: Store,
    pub tag: Option<String>,
}

impl ImageSource for Layout {
    fn roots(&self) -> io::Result<Vec<Descriptor>> {
        select(
            self.store.list().map_err(io::Error::other)?,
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

    fn has(&self, descriptor: &Descriptor) -> bool {
        self.store.blob_path(&descriptor.digest).exists()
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
        let entries = json.and_then(|json| {
            Entry::list(&json)?.ok_or_else(|| invalid!("it has no list of manifests"))
        });
        let entries = entries.within("index.json").map_err(io::Error::other)?;
        select(entries, self.tag.as_deref())
    }

    fn blob(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        open_member(&self.archive, &member_of(descriptor))
    }

    fn has(&self, descriptor: &Descriptor) -> bool {
        self.archive
            .resolve(member_of(descriptor).as_bytes())
            .is_some()
    }
}

fn member_of(descriptor: &Descriptor) -> String {
    format!("blobs/sha256/{}", descriptor.digest.hex())
}

/// The entries that a tag, an image's full name or a digest selects.
fn select(mut entries: Vec<Entry>, name: Option<&str>) -> io::Result<Vec<Descriptor>> {
    if name.is_none() && !entries.iter().all(is_attachment) {
        entries.retain(|entry| !is_attachment(entry));
    }
    let mut tags: Vec<_> = entries.iter().filter_map(Entry::tag).collect();
    tags.sort_unstable();
    tags.dedup();
    let known = list(tags.iter().map(|tag| tag.escape_debug()));
    match name {
        Some(tag) if tags.iter().any(|it| it == tag) => {
            entries.retain(|entry| entry.tag().is_some_and(|it| it == tag));
        }
        Some(name) => {
            entries.retain(|entry| has_other_name(entry, name));
            if entries.is_empty() {
                return Err(io::Error::other(format!(
                    "no tag {name:?}; it has: {known}"
                )));
            }
        }
        None => {
            // Tools leave an image in the index when its tag moves on.
            entries.retain(|entry| tags.is_empty() || entry.tag().is_some());
            if tags.len() > 1 && entries.iter().any(|it| it.digest() != entries[0].digest()) {
                return Err(io::Error::other(format!(
                    "add :TAG to choose one of: {known}"
                )));
            }
        }
    }
    let descriptors = entries.iter().map(Entry::descriptor);
    descriptors
        .collect::<Result<_, _>>()
        .map_err(io::Error::other)
}

fn has_other_name(entry: &Entry, name: &str) -> bool {
    let mut names = entry
        .annotations()
        .remove(FULL_NAME)
        .into_iter()
        .chain(entry.tag());
    entry.digest() == name.strip_prefix('@').unwrap_or(name)
        || names.any(|it| it.contains(':') && is_same_name(&it, name))
}

/// A signature or the like: by its type, or by a tag that is the digest of what it is about.
fn is_attachment(entry: &Entry) -> bool {
    let is_digest = |tag: String| tag.starts_with("sha256-") && tag.len() >= 71;
    let is_artifact = |it: Descriptor| Platform::host().fit(&it) == Fit::NoImage;
    entry.tag().is_some_and(is_digest) || entry.descriptor().is_ok_and(is_artifact)
}
