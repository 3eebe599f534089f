//! From a manifest to checked metadata, in any generation.

use crate::format::capnp::Message;
use crate::format::oci::{self, Manifest};
use crate::format::parts::TableRef;
use crate::format::schema::{Rootfs, RootfsIndex};
use crate::format::{self, BlobKind, cbor, encrypted};
use crate::image::Source;
use crate::parts::Parts;
use crate::select::{Load, Selector};
use crate::table::Layers;
use crate::{
    Blob, BlobRef, Check, Crypto, Digest, Error, Generation, Image, Key, KeyUse, Role, Sha256,
    Store, Zstd, agree, decompress_rootfs, limits, survey, unseal,
};
use puzzlefs_base::Vec;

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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    Whole,
    AsUsed,
}

/// The blob that a tag names.
enum Top {
    Manifest(Manifest, Option<TableRef>),
    /// That of v1 or v2.
    Rootfs(Vec<u8>),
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
        Self::load(store, sha256, selector, checks, Reading::Whole, refuse)
    }

    /// Like [`open`](Self::open). If the image is encrypted, it also gives the cipher of its chunks.
    pub fn open_with_keys<C: Crypto>(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
        unlock: Unlock<'_, C>,
    ) -> Result<(Self, Option<C::Cipher>), Error> {
        Self::unlock(store, sha256, selector, checks, Reading::Whole, unlock)
    }

    /// Like [`open_with_keys`](Self::open_with_keys). But of a rootfs in parts it reads only the
    /// root's, in a time that does not grow with the number of files. Not so with fs-verity.
    ///
    /// Find the inodes of such an image with [`Image::try_inode`], [`Inode::try_lookup`] and
    /// [`Inode::try_entries_from`]: all else sees only the parts that are loaded. It shows no
    /// config and no verity table, and takes no generated file.
    ///
    /// [`Inode::try_lookup`]: crate::Inode::try_lookup
    /// [`Inode::try_entries_from`]: crate::Inode::try_entries_from
    pub fn open_as_used<C: Crypto>(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
        unlock: Unlock<'_, C>,
    ) -> Result<(Self, Option<C::Cipher>), Error> {
        let reading = match checks {
            Checks::Verity(_) => Reading::Whole,
            Checks::Sha256 | Checks::None => Reading::AsUsed,
        };
        Self::unlock(store, sha256, selector, checks, reading, unlock)
    }

    fn unlock<C: Crypto>(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
        reading: Reading,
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
        let image = Self::load(store, sha256, selector, checks, reading, decrypt)?;
        Ok((image, chunks))
    }

    fn load(
        store: &impl Store,
        sha256: &mut dyn Sha256,
        selector: Selector<'_>,
        checks: Checks,
        reading: Reading,
        decrypt: &mut Decrypt<'_>,
    ) -> Result<Self, Error> {
        let manifest = selector.manifest(store, sha256)?;
        let mut loader = Loader {
            load: &mut |blob, check| blob.load(store, sha256, check),
            checks,
            blobs: Vec::new(),
        };
        let top = loader.top(manifest)?;
        let &Top::Manifest(Manifest { rootfs: digest, .. }, Some(table)) = &top else {
            return loader.open(manifest, top, decrypt);
        };
        let role = Role::Metadata;
        let rootfs = BlobRef { digest, role };
        if reading == Reading::AsUsed {
            return open_parts(
                &rootfs.open(store)?,
                sha256,
                (manifest, checks),
                rootfs,
                &table,
            );
        }
        let mut image = loader.open(manifest, top, decrypt)?;
        agree::check(&image, rootfs, &table, sha256)?;
        image.source.has_parts = true;
        Ok(image)
    }
}

#[inline(never)]
fn open_parts(
    blob: &dyn Blob,
    sha256: &mut dyn Sha256,
    (manifest, checks): (Digest, Checks),
    rootfs: BlobRef,
    table: &TableRef,
) -> Result<Image, Error> {
    let parts = Parts::open(rootfs, blob, sha256, table)?;
    parts.load(0, blob, sha256)?;
    let index = RootfsIndex::of_parts();
    Ok(Image {
        layers: Layers::new(Message::without_segments(Vec::new())?, &index, Vec::new())?,
        table: Default::default(),
        listings: Default::default(),
        generated: Vec::new(),
        totals: parts.totals,
        parts: Some(parts),
        source: Source {
            checks,
            generation: Generation::V3,
            manifest,
            blobs: Vec::new(),
            rootfs_verity: None,
            key_id: None,
            index,
            extensions: Vec::new(),
            has_parts: true,
        },
    })
}

/// Makes the rootfs of a key's ID, the blob, and the sealed message in it.
type Decrypt<'a> = dyn FnMut(&Digest, &BlobRef, &mut [u8]) -> Result<Vec<u8>, Error> + 'a;

struct Loader<'a> {
    load: &'a mut Load<'a>,
    checks: Checks,
    blobs: Vec<BlobRef>,
}

impl Loader<'_> {
    fn top(&mut self, manifest: Digest) -> Result<Top, Error> {
        let check = match self.checks {
            Checks::Verity(digest) => Check::TrustRoot(digest),
            Checks::Sha256 | Checks::None => Check::Sha256,
        };
        let bytes = self.load(manifest, Role::Manifest, &check)?;
        if BlobKind::of(&bytes) != BlobKind::Json {
            return Ok(Top::Rootfs(bytes));
        }
        match Manifest::parse_with_parts(&bytes)? {
            Some((parsed, table)) => Ok(Top::Manifest(parsed, table)),
            None if oci::each_entry(&bytes, &mut |_| ()) == Ok(true) => Err(Error::NotManifest),
            None => Err(Error::NotPuzzleFs),
        }
    }

    fn open(
        &mut self,
        manifest: Digest,
        top: Top,
        decrypt: &mut Decrypt<'_>,
    ) -> Result<Image, Error> {
        let (mut rootfs_verity, mut key_id) = (None, None);
        let bytes = match top {
            Top::Rootfs(bytes) => bytes,
            Top::Manifest(parsed, _) => {
                if let Some(digest) = parsed.config {
                    let role = Role::Config;
                    self.blobs.push(BlobRef { digest, role })?;
                }
                rootfs_verity = parsed.rootfs_verity.map(|verity| (parsed.rootfs, verity));
                let check = self.checks.for_metadata(parsed.rootfs_verity);
                let (digest, role) = (parsed.rootfs, Role::Metadata);
                let mut bytes = self.load(digest, role, &check)?;
                match encrypted::parse_header(&bytes) {
                    Some((id, start)) => {
                        let message = bytes.get_mut(start..).unwrap_or_default();
                        decrypt(key_id.insert(id), &BlobRef { digest, role }, message)?
                    }
                    None => bytes,
                }
            }
        };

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
            has_parts: false,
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
