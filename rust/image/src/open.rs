//! From a tag to checked metadata, in any generation.

use crate::blob::{len_within, read_start};
use crate::format::capnp::Message;
use crate::format::oci::{self, Choice, Manifest, NoChoice, Platform};
use crate::format::schema::{Rootfs, RootfsIndex};
use crate::format::{self, BlobKind, cbor, encrypted};
use crate::image::Source;
use crate::table::Layers;
use crate::{
    Blob, BlobRef, Check, Crypto, Digest, Error, Generation, Image, Key, KeyUse, Role, Sha256,
    Store, Zstd, decompress_rootfs, limits, survey, unseal,
};
use core::fmt;
use puzzlefs_base::{Arc, Escaped, Line, Vec};

/// Which image of a store to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector<'a> {
    /// The one that `index.json` has under this tag, for this machine if it has several.
    Tag(&'a [u8]),
    /// The one whose manifest has this SHA-256. The index is not read.
    Manifest(Digest),
}

/// How an image's blobs are checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Checks {
    /// Every blob is hashed.
    #[default]
    Sha256,
    /// Metadata is hashed, and chunks are not.
    None,
    /// Every blob must have fs-verity, in a chain from this fs-verity digest of the manifest.
    Verity(Digest),
}

impl Checks {
    pub(crate) fn for_metadata(self, recorded: Option<Digest>) -> Check {
        match self {
            Self::Verity(_) => Check::Verity(recorded),
            Self::Sha256 | Self::None => Check::Sha256,
        }
    }
}

/// What [`Image::open_with_keys`] needs for an encrypted image.
pub struct Unlock<'a, C> {
    /// The image's key is found among these by its ID.
    pub keys: &'a [Key],
    /// The algorithms.
    pub crypto: &'a C,
    /// Decompresses the metadata.
    pub zstd: &'a mut dyn Zstd,
}

/// What an entry of an index leads to.
struct Target {
    digest: Digest,
    is_index: bool,
}

impl Selector<'_> {
    /// The SHA-256 of the blob that it names: the image's manifest, or an index that leads to it.
    pub fn resolve(&self, store: &impl Store) -> Result<Digest, Error> {
        self.target(store).map(|target| target.digest)
    }

    /// The SHA-256 of the image's manifest, which is not read.
    pub fn manifest(&self, store: &impl Store, sha256: &mut dyn Sha256) -> Result<Digest, Error> {
        let target = self.target(store)?;
        follow(target, &mut |blob, check| blob.load(store, sha256, check))
    }

    fn target(&self, store: &impl Store) -> Result<Target, Error> {
        match *self {
            Self::Tag(tag) => choose(&read_index(store)?, Some(tag), Error::BadIndex),
            Self::Manifest(digest) => Ok(Target {
                digest,
                is_index: false,
            }),
        }
    }
}

impl Image {
    /// Reads and checks an image's metadata. It has one blob open at a time, and keeps none.
    ///
    /// An encrypted image gives [`Error::NoKey`], once its manifest and rootfs blob are checked.
    pub fn open(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
    ) -> Result<Self, Error> {
        let refuse = &mut |key_id: &Digest, _: &BlobRef, _: &mut [u8]| Err(Error::NoKey(*key_id));
        Self::load(store, sha256, selector, checks, refuse)
    }

    /// Like [`open`](Self::open). If the image is encrypted, it also gives the cipher of its chunks.
    pub fn open_with_keys<C: Crypto>(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
        Unlock { keys, crypto, zstd }: Unlock<'_, C>,
    ) -> Result<(Self, Option<C::Cipher>), Error> {
        let mut chunks = None;
        let decrypt = &mut |key_id: &Digest, blob: &BlobRef, message: &mut [u8]| {
            let key = Key::find(keys, crypto, key_id)?;
            let cipher = |usage| {
                let derived = key.derive(crypto, usage)?;
                crypto.aes_256_gcm(derived.bytes()).map_err(Error::Crypto)
            };
            chunks = Some(cipher(KeyUse::ChunkKey)?);
            let content = unseal(&cipher(KeyUse::MetadataKey)?, message);
            decompress_rootfs(zstd, content.map_err(|fault| blob.error(fault))?)
        };
        let image = Self::load(store, sha256, selector, checks, decrypt)?;
        Ok((image, chunks))
    }

    fn load(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
        decrypt: &mut Decrypt<'_>,
    ) -> Result<Self, Error> {
        let manifest = selector.manifest(store, sha256)?;
        let mut loader = Loader {
            load: &mut |blob, check| blob.load(store, sha256, check),
            checks,
            blobs: Vec::new(),
        };
        loader.open(manifest, decrypt)
    }
}

/// Reads `index.json`.
pub fn read_index(store: &impl Store) -> Result<Vec<u8>, Error> {
    let index: &dyn Blob = &store.open_index().map_err(Error::Index)?;
    let too_large = format::Error::too_large("its length", limits::MAX_INDEX_LEN);
    let len = len_within(index, limits::MAX_INDEX_LEN).ok_or(Error::BadIndex(too_large))?;
    let mut buffer = Vec::filled(0, len)?;
    let json = read_start(index, len, &mut buffer).map_err(|errno| Error::Index(errno.into()))?;
    let len = json.len();
    buffer.truncate(len);
    Ok(buffer)
}

/// Goes through indexes to this machine's manifest. Like `index.json`, they only choose, so
/// they are no part of the image or of its chain of trust.
#[inline(never)]
fn follow(mut target: Target, load: &mut Load<'_>) -> Result<Digest, Error> {
    for _ in 0..=limits::MAX_INDEX_DEPTH {
        let Target { digest, is_index } = target;
        if !is_index {
            return Ok(digest);
        }
        let role = Role::Manifest;
        let index = load(&BlobRef { digest, role }, &Check::Sha256)?;
        target = choose(&index, None, Error::Format)?;
    }
    Err(format::Error::too_large("the nesting of indexes", limits::MAX_INDEX_DEPTH).into())
}

fn choose(
    index: &[u8],
    tag: Option<&[u8]>,
    malformed: fn(format::Error) -> Error,
) -> Result<Target, Error> {
    let wanted = &Platform::HOST;
    match (oci::choose(index, tag, wanted).map_err(malformed)?, tag) {
        (Choice::Entry(entry), _) => Ok(Target {
            digest: entry.sha256().map_err(malformed)?,
            is_index: entry.is_index(),
        }),
        (Choice::Nothing, Some(tag)) => Err(no_image(&NoTag { tag, json: index })),
        _ => Err(no_image(&NoChoice { index, tag, wanted })),
    }
}

#[cold]
#[inline(never)]
fn no_image(message: &dyn fmt::Display) -> Error {
    Arc::new(Line::new(message)).map_or(Error::OutOfMemory, Error::UnknownTag)
}

struct NoTag<'a> {
    tag: &'a [u8],
    json: &'a [u8],
}

impl fmt::Display for NoTag<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "no tag \"{}\"; the store has", Escaped(self.tag))?;
        let mut separator = ": ";
        let mut written = Ok(());
        oci::each_tag(self.json, &mut |tag, _| {
            written = written.and_then(|()| write!(f, "{separator}{tag}"));
            separator = ", ";
        })
        .map_err(|_| fmt::Error)?;
        if separator == ": " {
            f.write_str(" no tags")?;
        }
        written
    }
}

type Load<'a> = dyn FnMut(&BlobRef, &Check) -> Result<Vec<u8>, Error> + 'a;

/// Makes the rootfs of a key's ID, the blob, and the sealed message in it.
type Decrypt<'a> = dyn FnMut(&Digest, &BlobRef, &mut [u8]) -> Result<Vec<u8>, Error> + 'a;

struct Loader<'a> {
    load: &'a mut Load<'a>,
    checks: Checks,
    blobs: Vec<BlobRef>,
}

impl Loader<'_> {
    fn open(&mut self, manifest: Digest, decrypt: &mut Decrypt<'_>) -> Result<Image, Error> {
        let check = match self.checks {
            Checks::Verity(digest) => Check::TrustRoot(digest),
            Checks::Sha256 | Checks::None => Check::Sha256,
        };
        let mut bytes = self.load(manifest, Role::Manifest, &check)?;
        let (mut rootfs_verity, mut key_id) = (None, None);
        if BlobKind::of(&bytes) == BlobKind::Json {
            let Some(parsed) = Manifest::parse(&bytes)? else {
                return Err(match oci::each_entry(&bytes, &mut |_| ()) {
                    Ok(true) => Error::NotManifest,
                    _ => Error::NotPuzzleFs,
                });
            };
            drop(bytes);
            if let Some(digest) = parsed.config {
                let role = Role::Config;
                self.blobs.push(BlobRef { digest, role })?;
            }
            rootfs_verity = parsed.rootfs_verity.map(|verity| (parsed.rootfs, verity));
            let check = self.checks.for_metadata(parsed.rootfs_verity);
            let (digest, role) = (parsed.rootfs, Role::Metadata);
            bytes = self.load(digest, role, &check)?;
            if let Some((id, start)) = encrypted::parse_header(&bytes) {
                let message = bytes.get_mut(start..).unwrap_or_default();
                bytes = decrypt(key_id.insert(id), &BlobRef { digest, role }, message)?;
            }
        }

        let is_cbor = BlobKind::of(&bytes) == BlobKind::Cbor;
        let message = if is_cbor {
            cbor::convert_rootfs(&bytes)?
        } else {
            Message::new(bytes)?
        };
        let index = RootfsIndex::parse(&message)?;
        let generation = match (is_cbor, index.has_layer_blobs()) {
            (true, _) => Generation::V1,
            (false, true) => Generation::V2,
            (false, false) => Generation::V3,
        };
        if key_id.is_some() && generation != Generation::V3 {
            return Err(format::Error::Malformed("an encrypted rootfs is not of v3").into());
        }
        let rootfs = Rootfs::new(&message, &index);
        let extensions = rootfs.extensions()?;
        let layer_messages = self.load_layers(rootfs, generation)?;
        let layers = Layers::new(message, &index, layer_messages)?;
        let source = Source {
            checks: self.checks,
            generation,
            manifest,
            blobs: core::mem::take(&mut self.blobs),
            rootfs_verity,
            key_id,
            index,
            extensions,
        };
        survey::survey(source, layers)
    }

    /// Loads the inode blobs of v1 and v2.
    fn load_layers(
        &mut self,
        rootfs: Rootfs<'_>,
        generation: Generation,
    ) -> Result<Vec<Message>, Error> {
        let mut messages = Vec::new();
        let mut room = limits::MAX_METADATA_LEN;
        for digest in rootfs.layer_blobs() {
            let digest = digest?;
            // Upstream never repeats a layer, and repeats would multiply a small store.
            if self.blobs.iter().any(|blob| blob.digest == digest) {
                return Err(format::Error::Malformed("a layer is listed twice").into());
            }
            let check = self.checks.for_metadata(rootfs.verity_of(&digest));
            let bytes = self.load(digest, Role::Metadata, &check)?;
            let message = match generation {
                Generation::V1 => cbor::convert_layer(&bytes)?,
                _ => Message::new(bytes)?,
            };
            room = room
                .checked_sub(message.byte_len())
                .ok_or(format::Error::METADATA_TOO_LARGE)?;
            messages.push(message)?;
        }
        Ok(messages)
    }

    fn load(&mut self, digest: Digest, role: Role, check: &Check) -> Result<Vec<u8>, Error> {
        let blob = BlobRef { digest, role };
        self.blobs.push(blob)?;
        (self.load)(&blob, check)
    }
}
