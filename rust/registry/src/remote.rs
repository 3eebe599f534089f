//! An image in a registry, whose blobs can be copied into a store.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::OnceLock;

use puzzlefs_host::{DirStore, parallel};
use puzzlefs_image::format::BlobKind;
use puzzlefs_image::format::oci::ROOTFS_MEDIA_TYPE;
use puzzlefs_image::{Errno, OpenError, Role, Selector};
use puzzlefs_store::{
    Descriptor, ImageRef, Manifest, Platform, Store, Writer, from_json, media_type,
};

use crate::contents::{Contents, open_store};
use crate::limits::{MAX_BLOB, MAX_MANIFEST};
use crate::pack::{self, CONFIG_TYPE, CONFIG_TYPE_STEM, Member, Pack, TABLE_TYPE, Table};
use crate::{Digest, Error, Options, Reference, Repository};

/// Takes part in a fetch.
pub trait Observer: Sync {
    /// Whether to keep a chunk that was not asked for, but is sent anyway.
    fn wants(&self, _chunk: &Digest) -> bool {
        false
    }

    /// The writer has taken this blob.
    fn arrived(&self, _blob: &Digest) -> Result<(), Error> {
        Ok(())
    }
}

impl Observer for () {}

/// An image in a registry, and the store that it goes to.
pub struct Remote {
    pub repository: Repository,
    /// The digest of the manifest in the registry.
    pub manifest: Digest,
    /// What the image's tag will point to.
    pub entry: Descriptor,
    /// It keeps garbage collection away from the blobs, which have no tag yet.
    pub writer: Writer,
    pub local: DirStore,
    source: Source,
}

enum Source {
    Packs {
        packs: Vec<Pack>,
        /// The index of each blob's pack, and its place there.
        places: HashMap<Digest, (usize, Member)>,
    },
    /// Upstream's form, in which each blob is one of the registry's. The sizes can be wrong.
    Blobs { sizes: HashMap<Digest, u64> },
}

impl Remote {
    /// Finds the image and copies all of it but the chunks into `dir`.
    pub fn open(
        reference: &Reference,
        dir: &Path,
        tag: &str,
        options: &Options,
    ) -> Result<(Self, Contents), Error> {
        ImageRef {
            dir: dir.into(),
            tag: tag.into(),
        }
        .check_new_tag()?;
        let repository = Repository::new(reference, options)?;
        let fetched = repository.manifest(&Platform::host())?;
        let Manifest { config, layers, .. } = &fetched.manifest;
        let (entry, source) = if let Some(Table { packs }) =
            read_table(&repository, &fetched.manifest)?
        {
            let entry =
                from_json(&repository.read_blob(&config.digest, config.size.min(MAX_MANIFEST))?)
                    .map_err(|error| {
                        Error::Protocol(format!("the image's config is not valid: {error}"))
                    })?;
            let places = packs.iter().enumerate();
            let places = places.flat_map(|(index, pack)| {
                pack.members.iter().map(move |m| (m.digest, (index, *m)))
            });
            (
                entry,
                Source::Packs {
                    places: places.collect(),
                    packs,
                },
            )
        } else if layers
            .iter()
            .any(|layer| layer.media_type == ROOTFS_MEDIA_TYPE)
        {
            let sizes = layers
                .iter()
                .map(|layer| (layer.digest, layer.size.min(MAX_BLOB)))
                .collect();
            (fetched.descriptor.clone(), Source::Blobs { sizes })
        } else {
            return Err(Error::Usage(format!(
                "{reference} is not a PuzzleFS image; \
                 `puzzlefs build docker://{reference} IMAGE` converts an ordinary one"
            )));
        };

        let writer = Store::create(dir)?.writer()?;
        if let Source::Blobs { .. } = source {
            writer.put(&fetched.bytes)?;
        }
        let mut remote = Self {
            repository,
            manifest: fetched.descriptor.digest,
            entry,
            local: open_store(dir)?,
            writer,
            source,
        };
        let contents = remote.fetch_metadata()?;
        Ok((remote, contents))
    }

    fn fetch_metadata(&mut self) -> Result<Contents, Error> {
        let store = MetadataStore {
            remote: self,
            failure: OnceLock::new(),
        };
        let contents = Contents::read(&store, Selector::Manifest(self.entry.digest.0.into()));
        let contents = store.failure.into_inner().map_or(contents, Err)?;
        contents
            .metadata
            .iter()
            .try_for_each(|blob| self.ensure_metadata(blob))?;

        // Other tools go by the entry's type and size, so these come from the blob itself.
        let root = self.writer.store().read(&self.entry.digest)?;
        let is_manifest = BlobKind::of(&root) == BlobKind::Json;
        self.entry.media_type = if is_manifest {
            media_type::MANIFEST
        } else {
            ROOTFS_MEDIA_TYPE
        }
        .into();
        self.entry.size = root.len() as u64;
        Ok(contents)
    }

    fn ensure_metadata(&self, blob: &Digest) -> Result<(), Error> {
        if !self.writer.has(blob) {
            self.fetch(&[*blob], Role::Metadata, &())?;
        }
        Ok(self.writer.flush()?)
    }

    /// About how many bytes the blob takes to fetch, if the registry lists it.
    pub fn cost(&self, blob: &Digest) -> Option<u64> {
        match &self.source {
            Source::Packs { places, .. } => {
                places.get(blob).map(|(_, member)| member.stored.into())
            }
            Source::Blobs { sizes } => sizes.get(blob).copied(),
        }
    }

    /// Fetches and checks blobs, and gives them to the writer. `role` bounds their size.
    pub fn fetch(
        &self,
        blobs: &[Digest],
        role: Role,
        observer: &dyn Observer,
    ) -> Result<(), Error> {
        let (jobs, limit) = (self.repository.options().jobs, role.max_len() as u64);
        let Source::Packs { packs, places } = &self.source else {
            let fetch =
                |blob: &Digest| self.keep(blob, &self.repository.read_blob(blob, limit)?, observer);
            return parallel::map(jobs, blobs, fetch).map(drop);
        };
        let mut by_pack = BTreeMap::<usize, Vec<Member>>::new();
        for blob in blobs {
            let place = places
                .get(blob)
                .filter(|(_, member)| u64::from(member.size) <= limit);
            let lacking = || Error::Protocol(format!("the image's packs lack the {role} {blob}"));
            let (pack, member) = place.ok_or_else(lacking)?;
            by_pack.entry(*pack).or_default().push(*member);
        }
        let by_pack = Vec::from_iter(by_pack);
        parallel::map(jobs, &by_pack, |(pack, members)| {
            self.fetch_members(&packs[*pack], members.clone(), observer)
        })
        .map(drop)
    }

    fn fetch_members(
        &self,
        pack: &Pack,
        mut members: Vec<Member>,
        observer: &dyn Observer,
    ) -> Result<(), Error> {
        let are_adjacent = |a: &Member, b: &Member| a.range().end == b.offset;
        let span = |run: &[Member]| run[0].offset..run[run.len() - 1].range().end;
        members.sort_by_key(|member| member.offset);

        let mut download = self.repository.download(&pack.digest)?;
        download.select(members.chunk_by(are_adjacent).next().map_or(0..0, span));
        if download.is_sent_whole()? {
            let is_chunk = |member: &&Member| member.size as usize <= Role::Chunk.max_len();
            members.extend(
                pack.members
                    .iter()
                    .filter(is_chunk)
                    .filter(|m| observer.wants(&m.digest)),
            );
            members.sort_by_key(|member| member.offset);
            members.dedup();
        }
        for run in members.chunk_by(are_adjacent) {
            download.select(span(run));
            for member in run {
                self.keep(
                    &member.digest,
                    &pack::read_member(&mut download, member)?,
                    observer,
                )?;
            }
        }
        Ok(())
    }

    fn keep(&self, blob: &Digest, bytes: &[u8], observer: &dyn Observer) -> Result<(), Error> {
        match self.writer.put_expected(blob, bytes) {
            Ok(()) => observer.arrived(blob),
            Err(puzzlefs_store::Error::WrongDigest { .. }) => Err(Error::Damaged(*blob)),
            Err(error) => Err(error.into()),
        }
    }
}

/// Fetches the table of a packed image. Any other manifest gives `None`.
pub fn read_table(repository: &Repository, manifest: &Manifest) -> Result<Option<Table>, Error> {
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
    let table = table.ok_or_else(|| Error::Protocol("the image has no table of packs".into()))?;
    Table::decode(&repository.read_blob(&table.digest, table.size.min(MAX_BLOB))?).map(Some)
}

/// Fetches what opening the image asks for.
struct MetadataStore<'a> {
    remote: &'a Remote,
    /// The cause behind the errno that the image sees.
    failure: OnceLock<Error>,
}

impl puzzlefs_image::Store for MetadataStore<'_> {
    type Blob = <DirStore as puzzlefs_image::Store>::Blob;

    fn open_index(&self) -> Result<Self::Blob, OpenError> {
        self.remote.local.open_index()
    }

    fn open_blob(&self, digest: &puzzlefs_image::Digest) -> Result<Self::Blob, OpenError> {
        if let Err(error) = self.remote.ensure_metadata(&Digest(digest.0)) {
            self.failure.get_or_init(|| error);
            return Err(Errno::EIO.into());
        }
        self.remote.local.open_blob(digest)
    }
}
