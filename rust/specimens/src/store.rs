//! A store in memory.

use puzzlefs_format::{oci, parts::TableRef, seek};
use puzzlefs_host::{Hasher, sha256, verity};
use puzzlefs_image::{Blob, Checks, Digest, Errno, Error, Image, OpenError, Selector, Store};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

/// A store whose blobs and tags a test can change at will.
#[derive(Clone, Default)]
pub struct MemStore {
    /// The blobs by name.
    pub blobs: BTreeMap<Digest, MemBlob>,
    /// The tags, in the order of the index.
    pub tags: Vec<(String, Digest)>,
}

/// A blob that behaves as if fs-verity were on, unless told otherwise.
#[derive(Clone, Default)]
pub struct MemBlob {
    /// Its content.
    pub bytes: Arc<[u8]>,
    /// It has no fs-verity.
    pub unprotected: bool,
    /// What each read fails with.
    pub read_error: Option<Errno>,
    /// The most that one read returns.
    pub read_limit: Option<usize>,
    /// The size that it claims, if that is not its content's.
    pub claimed_size: Option<u64>,
}

impl MemBlob {
    /// A sound blob.
    pub fn new(bytes: &[u8]) -> Self {
        Self {
            bytes: bytes.into(),
            ..Self::default()
        }
    }
}

impl Blob for MemBlob {
    fn size(&self) -> u64 {
        self.claimed_size.unwrap_or(self.bytes.len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Errno> {
        if let Some(errno) = self.read_error {
            return Err(errno);
        }
        let rest = self.bytes.get(offset as usize..).unwrap_or_default();
        let len = rest
            .len()
            .min(buffer.len())
            .min(self.read_limit.unwrap_or(usize::MAX));
        buffer[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn verity_digest(&self) -> Result<Option<Digest>, Errno> {
        Ok((!self.unprotected).then(|| verity::digest(&self.bytes)))
    }
}

impl Store for MemStore {
    type Blob = MemBlob;

    fn open_index(&self) -> Result<MemBlob, OpenError> {
        Ok(MemBlob::new(self.index().as_bytes()))
    }

    fn open_blob(&self, digest: &Digest) -> Result<MemBlob, OpenError> {
        Ok(self.blobs.get(digest).cloned().ok_or(Errno::ENOENT)?)
    }
}

impl MemStore {
    /// Reads the blobs of a directory, but not its tags.
    pub fn load(directory: &Path) -> io::Result<Self> {
        let mut store = Self::default();
        for entry in fs::read_dir(directory.join("blobs/sha256"))? {
            store.put(&fs::read(entry?.path())?);
        }
        Ok(store)
    }

    /// Writes it as an OCI layout.
    pub fn save(&self, directory: &Path) -> io::Result<()> {
        let blobs = directory.join("blobs/sha256");
        fs::create_dir_all(&blobs)?;
        for (digest, blob) in &self.blobs {
            fs::write(blobs.join(digest.to_string()), &blob.bytes)?;
        }
        fs::write(
            directory.join("oci-layout"),
            r#"{"imageLayoutVersion":"1.0.0"}"#,
        )?;
        fs::write(directory.join("index.json"), self.index())
    }

    /// Stores a blob under its digest.
    pub fn put(&mut self, bytes: &[u8]) -> Digest {
        let digest = sha256(bytes);
        self.blobs.insert(digest, MemBlob::new(bytes));
        digest
    }

    /// A blob that must exist.
    pub fn blob_mut(&mut self, digest: &Digest) -> &mut MemBlob {
        self.blobs.get_mut(digest).expect("the blob is stored")
    }

    /// The fs-verity digest of a blob that must exist.
    pub fn verity(&self, digest: &Digest) -> Digest {
        verity::digest(&self.blobs[digest].bytes)
    }

    /// Stores a v3 rootfs and a manifest for it, and returns the manifest's digest.
    pub fn put_rootfs(&mut self, rootfs: &[u8]) -> Digest {
        self.put_rootfs_with(rootfs, None)
    }

    /// The same, for a rootfs that may be in parts.
    pub fn put_rootfs_with(&mut self, rootfs: &[u8], parts: Option<TableRef>) -> Digest {
        let (config, digest) = (self.put(b"{}"), self.put(rootfs));
        let parts = parts.map_or_else(String::new, |TableRef { digest, count }| {
            let keys = (oci::PARTS_COUNT_ANNOTATION, oci::PARTS_DIGEST_ANNOTATION);
            format!(r#""{}":"{count}","{}":"{digest}","#, keys.0, keys.1)
        });
        let manifest = format!(
            r#"{{"config":{{"digest":"sha256:{config}","mediaType":"application/vnd.oci.empty.v1+json","size":2}},"layers":[{{"annotations":{{{parts}"{}":"{}"}},"digest":"sha256:{digest}","mediaType":"{}","size":{}}}],"schemaVersion":2}}"#,
            oci::VERITY_ANNOTATION,
            self.verity(&digest),
            oci::ROOTFS_MEDIA_TYPE,
            rootfs.len(),
        );
        self.put(manifest.as_bytes())
    }

    /// Opens an image with the default checks.
    pub fn open(&self, manifest: Digest) -> Result<Image, Error> {
        self.open_with(manifest, Checks::Sha256)
    }

    /// Opens an image.
    pub fn open_with(&self, manifest: Digest, checks: Checks) -> Result<Image, Error> {
        Image::open(self, &mut Hasher, Selector::Manifest(manifest), checks)
    }

    /// Its `index.json`.
    pub fn index(&self) -> String {
        let entry = |(tag, digest): &(String, Digest)| {
            format!(
                r#"{{"annotations":{{"{}":"{tag}"}},"digest":"sha256:{digest}","mediaType":"application/vnd.oci.image.manifest.v1+json","size":{}}}"#,
                oci::TAG_ANNOTATION,
                self.blobs.get(digest).map_or(0, |blob| blob.bytes.len()),
            )
        };
        let entries: Vec<_> = self.tags.iter().map(entry).collect();
        format!(
            r#"{{"manifests":[{}],"schemaVersion":2}}"#,
            entries.join(",")
        )
    }
}

/// One zstd frame of `data`, and a seek table that says that it decodes to `claimed_len`.
pub fn compress(data: &[u8], claimed_len: Option<u32>) -> Vec<u8> {
    let mut blob = zstd::bulk::compress(data, 1).expect("zstd compresses");
    if let Some(len) = claimed_len {
        blob.extend(seek::table_for_frame(blob.len() as u32, len));
    }
    blob
}
