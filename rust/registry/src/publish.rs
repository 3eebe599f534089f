//! Sends an image in the form that every engine can run. `docs/containers.md` specifies it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use puzzlefs_host::parallel;
use puzzlefs_store::{
    Descriptor, EncryptedImage, Index, Manifest, Platform, Store, from_json, media_type, to_json,
};
use serde_json::{Value, json};

use crate::local::open_store;
use crate::marker::{DIFF_ID_ANNOTATION, MARKER_ANNOTATION, Marker, chain_id};
use crate::pack::{PACK_TYPE, PackWriter, Spool, Table};
use crate::push::{send, send_image};
use crate::{Digest, Error, Options, Progress, Reference, Repository};

const START_LIST_TYPE: &str = "application/vnd.puzzlefs.pack.start.v1";
const TAR_LAYER_TYPE: &str = "application/vnd.oci.image.layer.v1.tar";
/// On an index's entry for packs: the digest of the manifest whose files they hold.
const PACKS_OF_ANNOTATION: &str = "io.puzzlefs.packs-of";
/// What the history says of the first layer.
const CREATED_BY: &str = "puzzlefs publish";
const START_ZSTD_LEVEL: i32 = 3;

/// An image for one platform, in both its forms.
pub struct Edition<'a> {
    /// Has the blobs of both.
    pub store: &'a Store,
    /// What it runs on.
    pub platform: Platform,
    /// The manifest of the ordinary image.
    pub ordinary: Manifest,
    /// The diff IDs of its layers, as they were computed from them.
    pub diff_ids: Vec<Digest>,
    /// The PuzzleFS image with the same files.
    pub image: Descriptor,
    /// The chunks that a container reads as it starts, in that order.
    pub start: Vec<Digest>,
}

/// Sends editions, and then one index of them all. The tag moves only at the end.
pub struct Publisher {
    repository: Arc<Repository>,
    bases: Vec<Reference>,
    images: Vec<Descriptor>,
    packs: Vec<Descriptor>,
}

impl Publisher {
    /// `bases` are tags in the same repository, published or pushed, as for [`push`](crate::push).
    pub fn new(destination: &Reference, bases: &[&str], options: &Options) -> Result<Self, Error> {
        if destination.digest().is_some() {
            return Err(Error::Usage(format!(
                "cannot publish to {destination}: name a tag, not a digest"
            )));
        }
        let repository = Arc::new(Repository::for_push(destination, options)?);
        let bases = bases.iter().map(|tag| destination.with_tag(tag));
        let bases = bases.collect::<Result<Vec<_>, _>>()?;
        // A wrong name, login or base shows before the work of converting.
        for base in &bases {
            repository.document(base.tag(), None)?;
        }
        repository.has_blob(&Digest::of(b"{}"))?;
        Ok(Self {
            repository,
            bases,
            images: Vec::new(),
            packs: Vec::new(),
        })
    }

    /// Sends one edition. `progress` follows its packs.
    pub fn add(&mut self, mut edition: Edition<'_>, progress: Progress) -> Result<(), Error> {
        let mut config = edition.read_config()?;
        edition.drop_earlier_marker(&mut config);
        let blobs = open_store(edition.store.dir())?;
        let encrypted = EncryptedImage::find(&blobs, edition.image.digest).is_some();
        if encrypted {
            edition.withhold_layers(&mut config)?;
        }
        let (mut packs, start) = self.send_packs(&edition, progress)?;
        let Edition {
            store,
            ordinary,
            diff_ids,
            ..
        } = &edition;
        let no_layers = || Error::Usage("the image has no layers".into());
        let reference = self.repository.reference();
        let marker = Marker {
            packs: packs.digest,
            repository: format!("{}/{}", reference.host(), reference.name()),
            layers: u32::try_from(diff_ids.len())
                .ok()
                .and_then(|it| it.try_into().ok())
                .ok_or_else(no_layers)?,
            chain: diff_ids
                .iter()
                .fold(None, |below, id| Some(chain_id(below, *id)))
                .ok_or_else(no_layers)?,
            start,
            encrypted,
        };
        let text = String::from_utf8_lossy(&to_json(&marker)).into_owned();
        let mut first = self.send_bytes(TAR_LAYER_TYPE, &Marker::layer(&text))?;
        first.annotations.insert(MARKER_ANNOTATION.into(), text);

        let send_layer =
            |layer: &Descriptor| send(&self.repository, layer, &store.open_blob(&layer.digest)?);
        parallel::map(self.repository.options().jobs, &ordinary.layers, send_layer)?;
        let others = ordinary
            .layers
            .iter()
            .zip(diff_ids)
            .map(|(layer, diff_id)| Descriptor {
                annotations: BTreeMap::from([(DIFF_ID_ANNOTATION.into(), diff_id.to_string())]),
                ..Descriptor::new(&layer.media_type, layer.digest, layer.size)
            });
        config["rootfs"] =
            json!({"type": "layers", "diff_ids": ([&[first.digest], &diff_ids[..]].concat())});
        if let Some(history) = config.get_mut("history").and_then(Value::as_array_mut)
            && let Some(oldest) = history.first()
        {
            let created = oldest
                .get("created")
                .cloned()
                .unwrap_or("1970-01-01T00:00:00Z".into());
            history.insert(0, json!({"created": created, "created_by": CREATED_BY}));
        }
        let config = self.send_bytes(media_type::CONFIG, &to_json(&config))?;
        let mut image = self.send_manifest(Manifest {
            annotations: ordinary.annotations.clone(),
            ..Manifest::new(config, [first].into_iter().chain(others).collect())
        })?;
        image.platform = Some(edition.platform);

        // As for BuildKit's attestations, no engine takes this platform. The entry makes registries
        // keep the packs, and tools copy them.
        packs.platform = Some("unknown/unknown".parse()?);
        packs
            .annotations
            .insert(PACKS_OF_ANNOTATION.into(), image.digest.to_string());
        self.images.push(image);
        self.packs.push(packs);
        Ok(())
    }

    /// Sets the tag. Returns the digest of the index, and the bytes that crossed the network.
    pub fn finish(self) -> Result<(Digest, u64), Error> {
        let manifests = [self.images, self.packs].concat();
        let index =
            json!({"schemaVersion": 2, "mediaType": media_type::INDEX, "manifests": manifests});
        let tag = self.repository.reference().tag();
        let digest = self
            .repository
            .put_manifest(tag, media_type::INDEX, &to_json(&index))?;
        Ok((digest, self.repository.transferred()))
    }

    /// Returns the manifest of the packs, and the start list if there is one.
    fn send_packs(
        &self,
        edition: &Edition<'_>,
        progress: Progress,
    ) -> Result<(Descriptor, Option<Digest>), Error> {
        let mut bases = Vec::new();
        for base in &self.bases {
            bases.extend(self.packs_of(base, &edition.platform)?);
        }
        let previous = self.previous_packs(&edition.platform);
        let manifest = send_image(
            &self.repository,
            edition.store,
            &edition.image,
            &bases,
            previous.as_ref(),
            progress,
        )?;
        let mut manifest: Manifest = from_json(&manifest).map_err(not_valid)?;
        if edition.start.is_empty() {
            return Ok((self.send_manifest(manifest)?, None));
        }
        let mut writer = PackWriter::new(START_ZSTD_LEVEL)?;
        for chunk in &edition.start {
            writer.add(*chunk, &edition.store.read(chunk)?)?;
        }
        let (pack, file) = writer.finish()?;
        manifest
            .layers
            .push(self.send_file(Descriptor::new(PACK_TYPE, pack.digest, pack.size), &file)?);
        let list = self.send_bytes(START_LIST_TYPE, &Table { packs: vec![pack] }.encode())?;
        manifest.layers.push(list.clone());
        Ok((self.send_manifest(manifest)?, Some(list.digest)))
    }

    /// The packs of the image that the tag has named so far. The new one can do without them.
    fn previous_packs(&self, platform: &Platform) -> Option<Reference> {
        let (tag, options) = (self.repository.reference(), self.repository.options());
        if !options.deltas || !self.bases.is_empty() {
            return None;
        }
        let find = || match self.repository.has_manifest(tag)? {
            true => self.packs_of(tag, platform),
            false => Ok(None),
        };
        find().unwrap_or_else(|error| {
            (options.warn)(&format!(
                "the image gets no delta from the last {tag}: {error}"
            ));
            None
        })
    }

    /// The packs that a tag has for a platform. A platform that is new has none.
    fn packs_of(&self, base: &Reference, platform: &Platform) -> Result<Option<Reference>, Error> {
        let entries = Index::parse(&self.repository.document(base.tag(), None)?)?;
        let entries = entries.map(|index| index.manifests).unwrap_or_default();
        if !entries
            .iter()
            .any(|it| it.annotations.contains_key(PACKS_OF_ANNOTATION))
        {
            return Ok(Some(base.clone()));
        }
        let image = platform
            .choose(&entries)
            .map(|image| image.digest.to_string());
        let packs = entries.iter().find(|it| {
            image.is_some() && it.annotations.get(PACKS_OF_ANNOTATION) == image.as_ref()
        });
        packs
            .map(|it| format!("{}/{}@{}", base.host(), base.name(), it.digest).parse())
            .transpose()
    }

    fn send_manifest(&self, mut manifest: Manifest) -> Result<Descriptor, Error> {
        manifest.media_type = Some(media_type::MANIFEST.into());
        let bytes = to_json(&manifest);
        let name = Digest::of(&bytes).to_string();
        let digest = self
            .repository
            .put_manifest(&name, media_type::MANIFEST, &bytes)?;
        Ok(Descriptor::new(
            media_type::MANIFEST,
            digest,
            bytes.len() as u64,
        ))
    }

    fn send_bytes(&self, media_type: &str, bytes: &[u8]) -> Result<Descriptor, Error> {
        let (blob, file) = Spool::starting_with(bytes)?.finish(media_type)?;
        self.send_file(blob, &file)
    }

    fn send_file(&self, blob: Descriptor, file: &File) -> Result<Descriptor, Error> {
        send(&self.repository, &blob, file).map(|()| blob)
    }
}

impl Edition<'_> {
    fn read_config(&self) -> Result<Value, Error> {
        let config = from_json(&self.store.read(&self.ordinary.config.digest)?);
        config.map(Value::Object).map_err(not_valid)
    }

    /// An encrypted image gets an empty layer in place of its own, and loses their history.
    fn withhold_layers(&mut self, config: &mut Value) -> Result<(), Error> {
        let writer = self.store.writer()?;
        let empty = writer.put_as(TAR_LAYER_TYPE, &[0; 1024])?;
        writer.flush()?;
        self.diff_ids = vec![empty.digest];
        self.ordinary.layers = vec![empty];
        if let Some(config) = config.as_object_mut() {
            config.retain(|key, _| !["history", "io.puzzlefs.config"].contains(&key.as_str()));
        }
        Ok(())
    }

    /// An image that is published again gets a new first layer in place of the old one.
    fn drop_earlier_marker(&mut self, config: &mut Value) {
        let is_marker = |layer: &Descriptor| {
            let mut bytes = Vec::new();
            let read = self
                .store
                .open_blob(&layer.digest)
                .map(|file| file.take(4096).read_to_end(&mut bytes));
            read.is_ok() && Marker::is_layer(&bytes)
        };
        if self.diff_ids.len() > 1 && is_marker(&self.ordinary.layers[0]) {
            self.ordinary.layers.remove(0);
            self.diff_ids.remove(0);
            if let Some(history) = config.get_mut("history").and_then(Value::as_array_mut) {
                history.retain(|step| step["created_by"] != CREATED_BY);
            }
        }
    }
}

fn not_valid(cause: serde_json::Error) -> Error {
    Error::Usage(format!("the image is not valid: {cause}"))
}
