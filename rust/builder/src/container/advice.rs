//! Telling how to name a source that turns out to hold a container image.

use puzzlefs_store::Entry;

use super::docker;
use crate::tree::Tree;

/// How the files of a source came.
#[derive(Clone, Copy)]
pub enum Packing {
    Directory,
    Archive,
}

/// What to do for the files inside the image that `tree` holds, if it holds one.
pub fn advice(tree: &Tree, packing: Packing) -> Option<&'static str> {
    match (packing, has_entries(tree), docker::is_saved(tree)) {
        (Packing::Archive, _, true) => Some("put docker-archive: before it"),
        (Packing::Archive, true, _) => Some("put oci-archive: before it"),
        (Packing::Directory, true, _) => Some("put oci: before it"),
        (Packing::Directory, _, true) => {
            Some("pack it with tar, and put docker-archive: before that")
        }
        _ => None,
    }
}

/// Whether the tree is an OCI layout with something in it.
pub fn has_entries(tree: &Tree) -> bool {
    let index = tree.read_document("index.json").unwrap_or_default();
    let entries = Entry::list(&index).ok().flatten().unwrap_or_default();
    !entries.is_empty() && tree.lookup(b"blobs").is_some()
}
