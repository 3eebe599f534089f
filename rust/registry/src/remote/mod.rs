//! A pushed image, whose blobs can be copied into a store.

mod deltas;
mod origin;
mod packs;
mod start;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread;

use puzzlefs_delta::Contents;
use puzzlefs_host::{DirStore, parallel};
use puzzlefs_image::format::BlobKind;
use puzzlefs_image::format::oci::ROOTFS_MEDIA_TYPE;
use puzzlefs_image::{Errno, OpenError, Role};
use puzzlefs_store::{
    Descriptor, ImageRef, Manifest, Platform, Signatures, Store, Writer, from_json, media_type,
    to_json,
};

use self::deltas::Delta;
use self::origin::Origin;
use self::packs::Packs;
use crate::limits::{MAX_BLOB, MAX_ENTRY, MAX_MANIFEST};
use crate::local::open_store;
use crate::pack::{CONFIG_TYPE, CONFIG_TYPE_STEM, TABLE_TYPE, Table};
use crate::{Digest, Error, Fetched, Options, Reference, Repository, Transfer};

/// Takes what a fetch brings.
pub trait Sink: Sync {
    /// Whether to keep a chunk that was not asked for, but is sent anyway.
    fn wants(&self, _chunk: &Digest) -> bool {
        false
    }

    /// Whether a chunk that was asked for has come meanwhile, with another.
    fn has(&self, _chunk: &Digest) -> bool {
        false
    }

    /// Keeps a blob, or fails with [`Error::Damaged`] if `bytes` have another digest.
    fn take(&self, blob: &Digest, bytes: Vec<u8>) -> Result<(), Error>;
}

impl Sink for Writer {
    fn take(&self, blob: &Digest, bytes: Vec<u8>) -> Result<(), Error> {
        match self.put_expected(blob, &bytes) {
            Err(puzzlefs_store::Error::WrongDigest { .. }) => Err(Error::Damaged(*blob)),
            result => Ok(result?),
        }
    }
}

pub struct Remote {
    /// What the image's tag will point to.
    pub entry: Descriptor,
    fetched: Fetched,
    form: Form,
    origin: Origin,
    options: Options,
    /// These two are empty until the metadata is fetched.
    deltas: Vec<Delta>,
    contents: Contents,
}

enum Form {
    Packed {
        table: Box<Descriptor>,
        /// Fetched when it is first needed, by the thread that holds `loading`.
        packs: OnceLock<Packs>,
        loading: Mutex<()>,
    },
    /// Upstream's form, in which each blob is one of the registry's. The sizes can be wrong.
    Blobs { sizes: HashMap<Digest, u64> },
}

impl Remote {
    pub fn in_registry(reference: &Reference, options: &Options) -> Result<Self, Error> {
        Self::in_repository(Repository::new(reference, options)?.into(), reference)
    }

    pub fn in_repository(
        repository: Arc<Repository>,
        reference: &Reference,
    ) -> Result<Self, Error> {
        let fetched = repository.manifest_of(reference, &Platform::host())?;
        let options = repository.options().clone();
        let origin = Origin::Registry(repository);
        Self::new(origin, fetched, options, &format!("docker://{reference}"))
    }

    pub fn in_layout(image: &ImageRef, options: &Options) -> Result<Self, Error> {
        let store = Store::open(&image.dir)?;
        let descriptor = store.resolve_image(&image.tag)?;
        let read = 0.into();
        let origin = Origin::Layout { store, read };
        let bytes = origin.read_blob(&descriptor.digest, MAX_BLOB)?;
        let no_manifest = |cause| Error::Usage(format!("{image} is no OCI manifest: {cause}"));
        let fetched = Fetched {
            manifest: from_json(&bytes).map_err(no_manifest)?,
            descriptor,
            bytes,
        };
        Self::new(origin, fetched, options.clone(), &format!("oci:{image}"))
    }

    fn new(origin: Origin, fetched: Fetched, options: Options, name: &str) -> Result<Self, Error> {
        let Manifest { config, layers, .. } = &fetched.manifest;
        let (entry, form) = if let Some(table) = table_of(&fetched.manifest)? {
            let entry = origin.read_blob(&config.digest, config.size.min(MAX_MANIFEST))?;
            let invalid =
                |error| Error::Protocol(format!("the image's config is not valid: {error}"));
            let form = Form::Packed {
                table: Box::new(table.clone()),
                packs: OnceLock::new(),
                loading: Mutex::new(()),
            };
            (from_json(&entry).map_err(invalid)?, form)
        } else if layers
            .iter()
            .any(|layer| layer.media_type == ROOTFS_MEDIA_TYPE)
        {
            let sizes = layers
                .iter()
                .map(|layer| (layer.digest, layer.size.min(MAX_BLOB)));
            (
                fetched.descriptor.clone(),
                Form::Blobs {
                    sizes: sizes.collect(),
                },
            )
        } else {
            return Err(Error::NotPuzzleFs(name.into()));
        };
        Ok(Self {
            entry: bounded(entry, &options),
            fetched,
            form,
            origin,
            options,
            deltas: Vec::new(),
            contents: Contents::default(),
        })
    }

    /// The manifest in the registry.
    pub fn manifest(&self) -> &Manifest {
        &self.fetched.manifest
    }

    /// The images of the store that its deltas lead from, once the metadata is fetched.
    pub fn bases(&self) -> impl Iterator<Item = &Digest> {
        self.deltas.iter().map(Delta::base)
    }

    pub fn transfer(&self) -> Transfer {
        Transfer {
            image: self.entry.digest,
            manifest: self.fetched.descriptor.digest,
            transferred: self.origin.transferred(),
        }
    }

    /// Copies all of the image but its chunks into the writer's store.
    pub fn fetch_metadata(&mut self, writer: &Writer) -> Result<Contents, Error> {
        if let Form::Blobs { .. } = self.form {
            writer.put(&self.fetched.bytes)?;
        }
        if self.options.deltas {
            self.deltas = Delta::usable(&self.fetched.manifest, writer.store());
        }
        let store = MetadataStore {
            remote: self,
            writer,
            local: open_store(writer.store().dir())?,
            failure: OnceLock::new(),
        };
        let contents = Contents::read(&store, &self.entry.digest);
        let contents = store
            .failure
            .into_inner()
            .map_or(contents.map_err(Error::from), Err)?;
        for blob in &contents.metadata {
            self.ensure_metadata(blob, writer)?;
        }

        // Other tools go by the entry's type and size, so these come from the blob itself.
        let root = writer.store().read(&self.entry.digest)?;
        self.entry.media_type = match BlobKind::of(&root) {
            BlobKind::Json => media_type::MANIFEST.into(),
            _ => ROOTFS_MEDIA_TYPE.into(),
        };
        self.entry.size = root.len() as u64;
        self.contents = contents.clone();
        Ok(contents)
    }

    fn ensure_metadata(&self, blob: &Digest, writer: &Writer) -> Result<(), Error> {
        if !writer.has(blob) {
            match self
                .deltas
                .iter()
                .find_map(|it| it.fetch_metadata(self, blob))
            {
                Some(bytes) => writer.take(blob, bytes)?,
                None => self.fetch_whole(&[*blob], Role::Metadata, writer)?,
            }
        }
        Ok(writer.flush()?)
    }

    fn packs(&self) -> Result<Option<&Packs>, Error> {
        let Form::Packed {
            table,
            packs,
            loading,
        } = &self.form
        else {
            return Ok(None);
        };
        let _loading = loading.lock().unwrap_or_else(PoisonError::into_inner);
        if packs.get().is_none() {
            let _ = packs.set(Packs::read(&self.origin, table)?);
        }
        Ok(packs.get())
    }

    /// The table, unless the image is in upstream's form.
    pub fn table(&self) -> Result<Option<&Table>, Error> {
        Ok(self.packs()?.map(|packs| &packs.table))
    }

    /// About how many bytes the blob takes to fetch, if the image lists it.
    pub fn cost(&self, blob: &Digest) -> Result<Option<u64>, Error> {
        if let Some(cost) = self.deltas.iter().find_map(|it| it.cost(self, blob)) {
            return Ok(Some(cost));
        }
        Ok(match &self.form {
            Form::Blobs { sizes } => sizes.get(blob).copied(),
            Form::Packed { .. } => self.packs()?.and_then(|packs| packs.cost(blob)),
        })
    }

    /// Fetches chunks for `sink`, each in the cheapest way.
    pub fn fetch(&self, chunks: &[Digest], sink: &dyn Sink) -> Result<(), Error> {
        let (mut rest, mut choices, mut locks) = (chunks.to_vec(), Vec::new(), Vec::new());
        for delta in &self.deltas {
            if !rest.is_empty() {
                choices.extend(delta.choose(self, &mut rest, sink, &mut locks));
            }
        }
        let fetch_rest = || self.fetch_whole(&rest, Role::Chunk, sink);
        if choices.is_empty() {
            return fetch_rest();
        }
        // Patches keep the processors busy, and whole chunks the network.
        thread::scope(|scope| {
            let beside = thread::Builder::new().spawn_scoped(scope, fetch_rest);
            for choice in choices {
                self.fetch_whole(&choice.fetch(self, sink)?, Role::Chunk, sink)?;
            }
            drop(locks);
            match beside {
                Ok(thread) => thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                Err(_) => fetch_rest(),
            }
        })
    }

    /// Fetches blobs without a delta. `role` bounds their size.
    fn fetch_whole(&self, blobs: &[Digest], role: Role, sink: &dyn Sink) -> Result<(), Error> {
        if blobs.is_empty() {
            return Ok(());
        }
        let jobs = self.options.jobs;
        if let Some(packs) = self.packs()? {
            return packs.fetch(&self.origin, jobs, blobs, role, sink);
        }
        let fetch =
            |blob: &Digest| sink.take(blob, self.origin.read_blob(blob, role.max_len() as u64)?);
        parallel::map(jobs, blobs, fetch).map(drop)
    }
}

/// The table of a packed image. Any other manifest gives `None`.
fn table_of(manifest: &Manifest) -> Result<Option<&Descriptor>, Error> {
    let kind = &manifest.config.media_type;
    if !kind.starts_with(CONFIG_TYPE_STEM) {
        return Ok(None);
    }
    if kind != CONFIG_TYPE {
        return Err(Error::Usage(format!(
            "the image is packed as {kind:?}, which needs a newer puzzlefs"
        )));
    }
    let table = manifest
        .layers
        .iter()
        .find(|layer| layer.media_type == TABLE_TYPE);
    let lacking = || Error::Protocol("the image has no table of packs".into());
    table.ok_or_else(lacking).map(Some)
}

/// An entry goes into `index.json`, which all tags share and which has a limit.
fn bounded(mut entry: Descriptor, options: &Options) -> Descriptor {
    let signatures = Signatures::take(&mut entry.annotations);
    entry = shortened(entry, options);
    signatures.add_to(&mut entry);
    entry
}

fn shortened(mut entry: Descriptor, options: &Options) -> Descriptor {
    let fits = |entry: &Descriptor| to_json(entry).len() <= MAX_ENTRY;
    if fits(&entry) {
        return entry;
    }
    (options.warn)(&format!(
        "the image's entry for index.json has more than {MAX_ENTRY} bytes; its annotations are left out"
    ));
    let bare = Descriptor::new(media_type::MANIFEST, entry.digest, entry.size);
    entry = Descriptor {
        platform: entry.platform,
        ..bare.clone()
    };
    if fits(&entry) { entry } else { bare }
}

/// Fetches what opening the image asks for.
struct MetadataStore<'a> {
    remote: &'a Remote,
    writer: &'a Writer,
    local: DirStore,
    /// The cause behind the errno that the image sees.
    failure: OnceLock<Error>,
}

impl puzzlefs_image::Store for MetadataStore<'_> {
    type Blob = <DirStore as puzzlefs_image::Store>::Blob;

    fn open_index(&self) -> Result<Self::Blob, OpenError> {
        self.local.open_index()
    }

    fn open_blob(&self, digest: &puzzlefs_image::Digest) -> Result<Self::Blob, OpenError> {
        if let Err(error) = self.remote.ensure_metadata(&Digest(digest.0), self.writer) {
            self.failure.get_or_init(|| error);
            return Err(Errno::EIO.into());
        }
        self.local.open_blob(digest)
    }
}
