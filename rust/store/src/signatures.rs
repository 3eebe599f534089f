//! An image's signatures, which are annotations of its entry in `index.json`.
//!
//! They need no blob, so a collection cannot lose them, and they go wherever the entry goes.

use std::collections::BTreeMap;

use puzzlefs_trust::limits::{ANNOTATION_LEN, SIGNATURES};
use puzzlefs_trust::{ANNOTATION_PREFIX, ImageSignature, split_annotation};
use serde_json::{Map, Value};

use crate::index::IndexFile;
use crate::{Descriptor, Digest, Entry, Error, Platform, Result, Store, from_json, to_json};

/// Annotations that hold signatures: at most 32, each of a bounded length. They are not checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signatures(BTreeMap<String, String>);

impl Signatures {
    /// The one with this value. It takes the place of any by the same key, of the same image and
    /// name.
    pub fn one(value: String) -> Self {
        let claim = Vec::from_iter(value.split(' ').take(4)).join(" ");
        let id = &Digest::of(claim.as_bytes()).hex()[..16];
        Self([(format!("{ANNOTATION_PREFIX}{id}"), value)].into())
    }

    /// Takes them out of an entry's annotations.
    pub fn take(annotations: &mut BTreeMap<String, String>) -> Self {
        let all = annotations.extract_if(.., |key, _| key.starts_with(ANNOTATION_PREFIX));
        Self::default().with(Self(all.collect()))
    }

    /// Adds those of `others` that are new, as far as there is room.
    fn with(mut self, others: Self) -> Self {
        for (key, value) in others.0 {
            if self.0.len() < SIGNATURES && key.len().max(value.len()) <= ANNOTATION_LEN {
                self.0.entry(key).or_insert(value);
            }
        }
        self
    }

    /// The value of each.
    pub fn values(&self) -> impl Iterator<Item = &str> {
        self.0.values().map(String::as_str)
    }

    /// Puts them on an entry, beside those that it has.
    pub fn add_to(self, entry: &mut Descriptor) {
        let all = Self::take(&mut entry.annotations).with(self);
        entry.annotations.extend(all.0);
    }
}

impl IndexFile<'_> {
    /// The signatures under `tag` that claim to be of `manifest`.
    pub(crate) fn signatures(&self, tag: &str, manifest: &Digest) -> Signatures {
        let is_of_it = |value: &str| {
            let signature = ImageSignature::parse(split_annotation(value.as_bytes()).0);
            signature.is_some_and(|it| it.manifest.0 == manifest.0)
        };
        let mut found = BTreeMap::new();
        for entry in self.find(tag).unwrap_or_default() {
            let annotations = entry.annotations().into_iter();
            found.extend(annotations.filter(|(_, value)| is_of_it(value)));
        }
        Signatures::take(&mut found)
    }
}

impl Store {
    /// Signs the image that a mount of `tag` shows. `sign` is given the digest of its manifest.
    /// With `replace`, the tag loses its other signatures.
    pub fn sign(
        &self,
        tag: &str,
        replace: bool,
        sign: impl FnOnce(&Digest) -> Signatures,
    ) -> Result<()> {
        IndexFile::update(self.dir(), |index| {
            // The lock is held, so the tag cannot move.
            let new = sign(&self.resolve_image(tag)?.digest);
            let chosen = index.choose(tag, &Platform::host())?.digest;
            let dir = self.dir();
            let tagged = index.entries.iter_mut();
            for entry in tagged.filter(|it| it.tag().is_some_and(|it| it == tag)) {
                let is_chosen = entry.descriptor().is_ok_and(|it| it.digest == chosen);
                let count = edit_annotations(entry, |all| {
                    all.retain(|key, _| !replace || !key.starts_with(ANNOTATION_PREFIX));
                    let new = new.0.clone().into_iter().filter(|_| is_chosen);
                    all.extend(new.map(|(key, value)| (key, value.into())));
                    all.keys()
                        .filter(|key| key.starts_with(ANNOTATION_PREFIX))
                        .count()
                });
                if count.map_err(|cause| Error::BadDocument(cause.to_string()))? > SIGNATURES {
                    return Err(Error::TooManySignatures(tag.into(), dir.into()));
                }
            }
            Ok(())
        })
    }
}

/// Keeps whatever else another tool wrote into the entry.
fn edit_annotations<T>(
    entry: &mut Entry,
    edit: impl FnOnce(&mut Map<String, Value>) -> T,
) -> serde_json::Result<T> {
    let mut fields: Map<String, Value> = from_json(&entry.json)?;
    let mut annotations = match fields.remove("annotations") {
        Some(Value::Object(annotations)) => annotations,
        _ => Map::new(),
    };
    let outcome = edit(&mut annotations);
    fields.insert("annotations".into(), annotations.into());
    entry.json = to_json(&fields);
    Ok(outcome)
}
