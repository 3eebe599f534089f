//! The root of an image's metadata.

use super::layout::*;
use super::{LayerIndex, digest, digest_bytes};
use crate::capnp::{ListPlace, Message, Span, Struct};
use crate::{Digest, Error, Extension, limits};
use puzzlefs_base::Vec;

/// The version of a rootfs, and where its parts are in its message.
#[derive(Clone, Copy, Debug, Default)]
pub struct RootfsIndex {
    version: u64,
    additions_version: Option<u32>,
    layers: ListPlace,
    verity: ListPlace,
    extensions: ListPlace,
    config: Option<Span>,
}

impl RootfsIndex {
    /// Stands for a rootfs of which only [parts](crate::parts) are read. It has no lists.
    pub fn of_parts() -> Self {
        Self {
            version: VERSION_3,
            additions_version: Some(ADDITIONS_VERSION),
            ..Self::default()
        }
    }

    /// Checks the versions, and finds the parts.
    pub fn parse(message: &Message) -> Result<Self, Error> {
        let root = message.root()?;
        let version = root.get(rootfs::VERSION);
        if ![VERSION_2, VERSION_3, VERSION_3_EXCLUSIVE].contains(&version) {
            return Err(Error::Version(version));
        }
        let mut index = Self {
            version,
            ..Self::default()
        };
        let additions = root.child(rootfs::ADDITIONS).ok();
        match additions.filter(|it| it.get(additions::MAGIC) == ADDITIONS_MAGIC) {
            Some(additions) if version != VERSION_2 => index.parse_additions(additions)?,
            _ if index.excludes_upstream() => {
                return Err(Error::Malformed(
                    "the version needs additions, and there are none",
                ));
            }
            _ => {}
        }
        let layers = root.list(rootfs::LAYERS)?;
        Error::limit(
            "the number of layers",
            layers.count() as usize,
            limits::MAX_LAYERS,
        )?;
        index.layers = layers.place();
        index.verity = root.list(rootfs::VERITY)?.place();
        Ok(index)
    }

    fn parse_additions(&mut self, additions: Struct<'_>) -> Result<(), Error> {
        let version = additions.get(additions::VERSION) as u32;
        if version != ADDITIONS_VERSION {
            return Err(Error::AdditionsVersion(version));
        }
        self.additions_version = Some(version);
        let extensions = additions.list(additions::EXTENSIONS)?;
        let count = extensions.count() as usize;
        Error::limit("the number of extensions", count, limits::MAX_EXTENSIONS)?;
        self.extensions = extensions.place();
        if additions.has(additions::CONFIG) {
            let (config, span) = additions.placed_bytes(additions::CONFIG)?;
            Error::limit("the image config", config.len(), limits::MAX_CONFIG_LEN)?;
            self.config = Some(span);
        }
        Ok(())
    }

    /// Whether each layer is a blob of its own, as before v3.
    pub fn has_layer_blobs(&self) -> bool {
        self.version == VERSION_2
    }

    /// Whether it has the version that upstream refuses.
    pub fn excludes_upstream(&self) -> bool {
        self.version == VERSION_3_EXCLUSIVE
    }

    /// The version of our additions, if it has them.
    pub fn additions_version(&self) -> Option<u32> {
        self.additions_version
    }
}

/// A rootfs.
#[derive(Clone, Copy)]
pub struct Rootfs<'a> {
    message: &'a Message,
    index: &'a RootfsIndex,
}

impl<'a> Rootfs<'a> {
    /// Joins a message and the index that was parsed from it.
    #[inline]
    pub fn new(message: &'a Message, index: &'a RootfsIndex) -> Self {
        Self { message, index }
    }

    /// The inode blobs of v2, newest first.
    pub fn layer_blobs(self) -> impl Iterator<Item = Result<Digest, Error>> {
        let layers = self.message.list(self.index.layers).iter();
        let references = layers.filter(move |_| self.index.has_layer_blobs());
        references.map(|reference| digest(&reference, reference::BLOB))
    }

    /// The layers of v3, newest first.
    pub fn inline_layers(self) -> impl Iterator<Item = Result<LayerIndex, Error>> {
        let has_additions = self.index.additions_version.is_some();
        let layers = self.message.list(self.index.layers).iter();
        let layers = layers.filter(move |_| !self.index.has_layer_blobs());
        layers.map(move |layer| LayerIndex::new(layer, has_additions))
    }

    /// The fs-verity digest that the table has for a blob. A table that is malformed or out of
    /// order only seems to lack entries, and a blob without one is hashed instead.
    pub fn verity_of(&self, blob: &Digest) -> Option<Digest> {
        let table = self.message.list(self.index.verity);
        let before = |entry| digest_bytes(&entry, verity::BLOB).is_ok_and(|it| *it < blob.0);
        let (found, verity) = verity_entry(table.get(table.partition_point(before))?)?;
        (found == *blob).then_some(verity)
    }

    /// The pairs of a blob and its fs-verity digest.
    pub fn verity_table(self) -> impl Iterator<Item = (Digest, Digest)> {
        self.message
            .list(self.index.verity)
            .iter()
            .filter_map(verity_entry)
    }

    /// The attached extensions.
    pub fn extensions(&self) -> Result<Vec<Extension>, Error> {
        let mut extensions = Vec::new();
        for entry in self.message.list(self.index.extensions).iter() {
            let required = entry.get(extension::REQUIRED) != 0;
            if required && !self.index.excludes_upstream() {
                return Err(Error::Malformed(
                    "the version lets upstream skip a required extension",
                ));
            }
            extensions.push(Extension {
                digest: digest(&entry, extension::BLOB)?,
                verity: digest(&entry, extension::VERITY)?,
                required,
            })?;
        }
        Ok(extensions)
    }

    /// The JSON of the OCI image config.
    pub fn config(&self) -> Option<&'a [u8]> {
        Some(self.message.bytes(self.index.config?))
    }
}

fn verity_entry(entry: Struct<'_>) -> Option<(Digest, Digest)> {
    let blob = digest(&entry, verity::BLOB).ok()?;
    Some((blob, digest(&entry, verity::DIGEST).ok()?))
}
