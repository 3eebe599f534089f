//! The entries of an index, read by the same code as in a mount.

use std::collections::BTreeMap;

use puzzlefs_format::{self as format, oci};

use crate::{
    Descriptor, Error, Index, Platform, Result,
    oci::{decode, to_json},
};

/// An entry of an index, whatever tool wrote it. It keeps its text, so an edit loses nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub(crate) json: Vec<u8>,
}

impl Entry {
    /// Reads the entries of an index. `None` if the document is no index.
    pub fn list(index: &[u8]) -> Result<Option<Vec<Self>>, format::Error> {
        let mut entries = Vec::new();
        let is_index = oci::each_entry(index, &mut |entry| entries.push(entry.into()))?;
        Ok(is_index.then_some(entries))
    }

    fn view(&self) -> oci::Entry<'_> {
        oci::Entry::parse(&self.json).expect("it was parsed before")
    }

    /// Its tag.
    pub fn tag(&self) -> Option<String> {
        self.view().tag.map(decode)
    }

    /// The digest of its blob as it is written, by any algorithm.
    pub fn digest(&self) -> String {
        self.view().digest.map(decode).unwrap_or_default()
    }

    /// The type of its blob.
    pub fn media_type(&self) -> String {
        self.view().media_type.map(decode).unwrap_or_default()
    }

    /// Its annotations.
    pub fn annotations(&self) -> BTreeMap<String, String> {
        let mut all = BTreeMap::new();
        let mut add = |key, value| drop(all.insert(decode(key), decode(value)));
        (self.view().each_annotation(&mut add)).expect("it was parsed before");
        all
    }

    /// Its fields, if its digest is SHA-256. A size that is not given as a number is 0.
    pub fn descriptor(&self) -> Result<Descriptor> {
        let view = self.view();
        // Some programs hold every number as a float, and write 740.0 or 7.4e2.
        let size = str::from_utf8(view.size).unwrap_or_default();
        let size = size.parse().or(size.parse::<f64>().map(|it| it as u64));
        Ok(Descriptor {
            annotations: self.annotations(),
            artifact_type: view.artifact_type.map(decode),
            platform: view.platform.as_ref().map(Platform::from_view),
            ..Descriptor::new(
                &self.media_type(),
                self.digest().parse()?,
                size.unwrap_or(0),
            )
        })
    }
}

impl From<&oci::Entry<'_>> for Entry {
    fn from(entry: &oci::Entry<'_>) -> Self {
        let json = entry.json.to_vec();
        Self { json }
    }
}

impl From<&Descriptor> for Entry {
    fn from(descriptor: &Descriptor) -> Self {
        let json = to_json(descriptor);
        Self { json }
    }
}

impl Index {
    /// Reads an index as a mount does, without the entries whose digests are not SHA-256. `None`
    /// if the document is no index.
    pub fn parse(json: &[u8]) -> Result<Option<Self>> {
        let entries = Entry::list(json).map_err(|cause| Error::BadDocument(cause.to_string()))?;
        Ok(entries.map(|entries| Self {
            manifests: entries.iter().flat_map(Entry::descriptor).collect(),
        }))
    }
}
