//! The open image.

use crate::dir::Listings;
use crate::format::capnp::Message;
use crate::format::schema::{Rootfs, RootfsIndex};
use crate::generated::Generated;
use crate::parts::Parts;
use crate::table::{Layers, Node, Table};
use crate::{
    BlobRef, Check, Checks, Digest, Error, Extension, Inode, ROOT_INO, Role, Sha256, Store, sort,
};
use core::fmt;
use puzzlefs_base::{OutOfMemory, Vec, relax};

/// The generation of the format that an image is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Generation {
    /// CBOR.
    V1 = 1,
    /// Cap'n Proto, with a blob for each layer.
    V2 = 2,
    /// Cap'n Proto, behind an OCI manifest.
    V3 = 3,
}

/// Sums over all that can be reached from the root.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// The number of inodes.
    pub inodes: u64,
    /// The sizes of regular files, each inode counted once.
    pub bytes: u64,
}

/// The checked metadata of an image.
pub struct Image {
    pub(crate) source: Source,
    pub(crate) layers: Layers,
    pub(crate) table: Table,
    pub(crate) listings: Listings,
    pub(crate) generated: Vec<Generated>,
    pub(crate) totals: Totals,
    /// If it is read in parts. `layers` and `table` are then empty.
    pub(crate) parts: Option<Parts>,
}

/// Where an image's metadata came from, and what it says besides inodes.
pub(crate) struct Source {
    pub checks: Checks,
    pub generation: Generation,
    pub manifest: Digest,
    /// The blobs that are neither chunks nor extensions.
    pub blobs: Vec<BlobRef>,
    /// The rootfs blob's fs-verity digest, if an OCI manifest gives it.
    pub rootfs_verity: Option<(Digest, Digest)>,
    pub key_id: Option<Digest>,
    pub index: RootfsIndex,
    pub extensions: Vec<Extension>,
    /// Its layers are the parts of one.
    pub has_parts: bool,
}

impl Image {
    /// The root directory.
    #[inline]
    pub fn root(&self) -> Inode<'_> {
        // Opening fails without a root, so the stand-in is never seen.
        self.inode(ROOT_INO)
            .unwrap_or(Inode::new(self, 0, &Node::VACANT))
    }

    /// The inode with this number, if a path leads to it. O(1) if numbers are dense.
    #[inline]
    pub fn inode(&self, ino: u64) -> Option<Inode<'_>> {
        self.inode_in(self.table.slot(ino)?)
    }

    /// All inodes, by ascending number. For regular files that is the order of the chunk stream.
    pub fn inodes(&self) -> impl Iterator<Item = Inode<'_>> {
        core::iter::successors(Some(self.root()), Inode::next)
    }

    #[inline]
    pub(crate) fn inode_in(&self, slot: u32) -> Option<Inode<'_>> {
        let node = match &self.parts {
            Some(parts) => parts.node(slot)?,
            None => self.table.node(slot).filter(|node| node.nlink != 0)?,
        };
        Some(Inode::new(self, slot, node))
    }

    /// The SHA-256 of its manifest; in v1 and v2, of its rootfs.
    pub fn manifest_digest(&self) -> &Digest {
        &self.source.manifest
    }

    /// The ID of the key that decrypted it, if it is encrypted.
    pub fn key_id(&self) -> Option<&Digest> {
        self.source.key_id.as_ref()
    }

    /// The checks that it was opened with.
    pub fn checks(&self) -> Checks {
        self.source.checks
    }

    /// The generation of its format.
    pub fn generation(&self) -> Generation {
        self.source.generation
    }

    /// The version of our additions to the format. Upstream's images have none, and so no times.
    pub fn additions_version(&self) -> Option<u32> {
        self.source.index.additions_version()
    }

    /// Whether it carries the version that upstream's tools refuse.
    pub fn excludes_upstream(&self) -> bool {
        self.source.index.excludes_upstream()
    }

    /// The number of its layers.
    pub fn layer_count(&self) -> usize {
        match self.source.has_parts {
            true => 1,
            false => self.layers.len(),
        }
    }

    /// Figures for `statfs`.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// The JSON of the OCI image config (entry point, environment, labels), if it has one.
    pub fn config(&self) -> Option<&[u8]> {
        self.rootfs().config()
    }

    /// The attached extensions. Every codec chunk's decoder is a required one of them.
    pub fn extensions(&self) -> &[Extension] {
        &self.source.extensions
    }

    /// Reads an attached extension, and checks it as metadata is checked.
    pub fn load_extension(
        &self,
        extension: &Extension,
        store: &impl Store,
        sha256: &mut dyn Sha256,
    ) -> Result<Vec<u8>, Error> {
        let blob = BlobRef {
            digest: extension.digest,
            role: Role::Extension,
        };
        let check = self.checks().for_metadata(Some(extension.verity));
        blob.load(store, sha256, &check)
    }

    /// The fs-verity digest that the image records for a blob. Upstream records some wrongly.
    pub fn recorded_verity(&self, blob: &Digest) -> Option<Digest> {
        match self.source.rootfs_verity {
            Some((rootfs, verity)) if rootfs == *blob => Some(verity),
            _ => self.rootfs().verity_of(blob),
        }
    }

    /// The verity table, as pairs of a blob and its fs-verity digest. It may name blobs that no
    /// file needs and the store lacks.
    pub fn verity_table(&self) -> impl Iterator<Item = (Digest, Digest)> {
        self.rootfs().verity_table()
    }

    /// Every blob that the image needs, once each, sorted by digest.
    pub fn blobs(&self) -> Result<Vec<BlobRef>, OutOfMemory> {
        let mut blobs = Vec::from_slice(&self.source.blobs)?;
        for extension in self.extensions() {
            blobs.push(BlobRef {
                digest: extension.digest,
                role: Role::Extension,
            })?;
        }
        for extent in self.inodes().flat_map(|inode| inode.pieces()) {
            let _ = relax();
            let blob = extent.chunk.blob();
            // Only upstream reads the blob of holes, and it reads no encrypted image.
            let is_stored = self.key_id().is_none() || !extent.is_hole();
            if is_stored && blobs.last() != Some(&blob) {
                blobs.push(blob)?;
            }
        }
        sort::sort(&mut blobs, |a, b| a < b);
        let mut previous = None;
        sort::retain(&mut blobs, |blob| {
            previous.replace(blob.digest) != Some(blob.digest)
        });
        Ok(blobs)
    }

    #[inline]
    pub(crate) fn chunk_check(&self, blob: &Digest) -> Check {
        match self.source.checks {
            Checks::None => Check::None,
            Checks::Sha256 => Check::Sha256,
            Checks::Verity(_) => Check::Verity(self.rootfs().verity_of(blob)),
        }
    }

    fn rootfs(&self) -> Rootfs<'_> {
        let message: &Message = self.layers.rootfs();
        Rootfs::new(message, &self.source.index)
    }
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Image({})", self.source.manifest)
    }
}
