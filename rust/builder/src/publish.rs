//! The last step of making an image: its rootfs blob, its manifest and its tag.

use std::{fs, path::Path};

use puzzlefs_format::{
    self as format, Encoding, Extension,
    limits::{MAX_EXTENSION_LEN, MAX_MANIFEST_LEN},
    oci::{
        CHUNK_MEDIA_TYPE, ENCRYPTION_MEDIA_TYPE, EXTENSION_MEDIA_TYPE, PARTS_COUNT_ANNOTATION,
        PARTS_DIGEST_ANNOTATION, RECIPIENT_ANNOTATION, ROOTFS_MEDIA_TYPE, VERITY_ANNOTATION,
        WRAPPED_KEY_MEDIA_TYPE,
    },
    parts::TableRef,
    write::Encoder,
};
use puzzlefs_host::{DirStore, Sealer, open_with_keys, reencode, sha256, verity};
use puzzlefs_image::{Checks, Image, Key, Selector};
use puzzlefs_store::{
    Descriptor, Digest, EncryptedImage, ImageRef, Manifest, Platform, Store, Writer, media_type,
    to_json,
};

use crate::{
    Attachment, Result, WrappedKey,
    error::{Context, invalid},
};

/// OCI demands one of a manifest whose config is empty.
const ARTIFACT_TYPE: &str = "application/vnd.puzzlefs.image.v1";

/// The digests of a new image's manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Built {
    /// Its SHA-256: what `index.json` gives and the mount option `image_manifest=` takes.
    pub manifest: Digest,
    /// Its fs-verity digest: what the mount option `digest=` takes.
    pub verity: Digest,
}

pub(crate) fn chunk_descriptor(blob: format::Digest, encoding: &Encoding, size: u64) -> Descriptor {
    let suffix = match encoding {
        Encoding::Raw => "",
        Encoding::Zstd => "+zstd",
        Encoding::Codec(_) => "+codec",
    };
    Descriptor::new(&[CHUNK_MEDIA_TYPE, suffix].concat(), Digest(blob.0), size)
}

pub(crate) fn open(dir: &Path, tag: &str, keys: &[Key]) -> Result<Image> {
    let store = DirStore::open(dir).within(dir.display())?;
    let opened = open_with_keys(&store, Selector::Tag(tag.as_bytes()), Checks::Sha256, keys);
    Ok(opened.within(dir.display())?.0)
}

fn stored_size(store: &Store, blob: format::Digest) -> Result<u64> {
    let path = store.blob_path(&Digest(blob.0));
    Ok(fs::metadata(&path).within(path.display())?.len())
}

/// An image whose chunks are stored and whose inodes are encoded.
pub(crate) struct Draft<'a> {
    writer: &'a Writer,
    encoder: Encoder,
    encryption: Option<(&'a Sealer, &'a [WrappedKey])>,
}

impl<'a> Draft<'a> {
    pub fn new(writer: &'a Writer, encoder: Encoder) -> Self {
        Self {
            writer,
            encoder,
            encryption: None,
        }
    }

    pub fn encrypt(&mut self, sealer: &'a Sealer, wrapped_keys: &'a [WrappedKey]) {
        self.encryption = Some((sealer, wrapped_keys));
    }

    pub fn attach(&mut self, module: &[u8], required: bool) -> Result<()> {
        if module.len() > MAX_EXTENSION_LEN {
            return Err(invalid!(
                "an extension has more than {MAX_EXTENSION_LEN} bytes"
            ));
        }
        self.encoder.attach(Extension {
            digest: self.writer.put(module)?.0.into(),
            verity: verity::digest(module),
            required,
        });
        // Its size is read back for the manifest.
        Ok(self.writer.flush()?)
    }

    /// The manifest lists every blob, so that tools that know only OCI copy and keep them all.
    pub fn publish(
        mut self,
        chunks: impl Iterator<Item = Descriptor>,
        tag: &str,
        platform: Option<Platform>,
    ) -> Result<Built> {
        let writer = self.writer;
        let extensions = self.encoder.extensions_mut().clone();
        let (rootfs, parts) = self.encoder.finish_with_parts(sha256)?;
        let (mut layers, config);
        if let Some((sealer, wrapped_keys)) = self.encryption {
            layers = vec![put_rootfs(writer, &sealer.seal_rootfs(&rootfs)?, None)?];
            for key in wrapped_keys {
                layers.push(put_wrapped_key(writer, key)?);
            }
            let about = serde_json::json!({"keyId": sealer.key_id().to_string()});
            config = writer.put_as(ENCRYPTION_MEDIA_TYPE, &to_json(&about))?;
        } else {
            layers = vec![put_rootfs(writer, &rootfs, parts)?];
            config = Descriptor {
                data: Some("e30=".to_owned()),
                ..writer.put_as(media_type::EMPTY, b"{}")?
            };
        }
        drop(rootfs);
        for Extension { digest, .. } in extensions {
            let size = stored_size(writer.store(), digest)?;
            layers.push(Descriptor::new(
                EXTENSION_MEDIA_TYPE,
                Digest(digest.0),
                size,
            ));
        }
        layers.extend(chunks);
        let manifest = Manifest {
            artifact_type: Some(ARTIFACT_TYPE.to_owned()),
            media_type: Some(media_type::MANIFEST.to_owned()),
            ..Manifest::new(config, layers)
        };
        put_manifest(writer, &manifest, tag, platform)
    }
}

pub(crate) fn put_manifest(
    writer: &Writer,
    manifest: &Manifest,
    tag: &str,
    platform: Option<Platform>,
) -> Result<Built> {
    let json = to_json(manifest);
    if json.len() > MAX_MANIFEST_LEN {
        return Err(invalid!(
            "the image has more chunks than a manifest can list"
        ));
    }
    let entry = Descriptor {
        platform: Some(platform.unwrap_or_else(Platform::host)),
        ..writer.put_as(media_type::MANIFEST, &json)?
    };
    writer.tag(tag, &entry)?;
    Ok(Built {
        manifest: entry.digest,
        verity: Digest(verity::digest(&json).0),
    })
}

pub(crate) fn put_wrapped_key(writer: &Writer, key: &WrappedKey) -> Result<Descriptor> {
    let mut layer = writer.put_as(WRAPPED_KEY_MEDIA_TYPE, &key.file)?;
    layer
        .annotations
        .insert(RECIPIENT_ANNOTATION.to_owned(), key.recipient.clone());
    Ok(layer)
}

fn put_rootfs(writer: &Writer, bytes: &[u8], parts: Option<TableRef>) -> Result<Descriptor> {
    let mut rootfs = writer.put_as(ROOTFS_MEDIA_TYPE, bytes)?;
    let verity = verity::digest(bytes).to_string();
    let mut annotate = |key: &str, value| rootfs.annotations.insert(key.to_owned(), value);
    annotate(VERITY_ANNOTATION, verity);
    if let Some(TableRef { digest, count }) = parts {
        annotate(PARTS_DIGEST_ANNOTATION, digest.to_string());
        annotate(PARTS_COUNT_ANNOTATION, count.to_string());
    }
    Ok(rootfs)
}

/// Makes a copy of an image that has further extensions, under `new_tag` in the same layout. That
/// may be the image's own tag. No chunk is written.
///
/// # Errors
///
/// If the image cannot be read or the store cannot be written. Every tag is then as it was.
pub fn attach(image: &ImageRef, new_tag: &str, extensions: &[Attachment]) -> Result<Built> {
    let platform = Store::open(&image.dir)?.resolve_image(&image.tag)?.platform;
    let writer = Store::create(&image.dir)?.writer()?;
    if EncryptedImage::tagged(writer.store(), &image.tag)?.is_some() {
        return Err(invalid!(
            "{image} is encrypted; attach extensions as you build it"
        ));
    }
    let old = open(&image.dir, &image.tag, &[])?;
    let mut draft = Draft::new(&writer, reencode(&old, &DirStore::open(&image.dir)?)?);
    for extension in extensions {
        draft.attach(&extension.module, extension.required)?;
    }
    let mut seen = std::collections::HashSet::new();
    let mut chunks = Vec::new();
    for piece in old.inodes().flat_map(|inode| inode.pieces()) {
        let (blob, encoding) = (piece.chunk.digest, piece.chunk.encoding);
        if seen.insert(blob) {
            chunks.push(chunk_descriptor(
                blob,
                &encoding,
                stored_size(writer.store(), blob)?,
            ));
        }
    }
    draft.publish(chunks.into_iter(), new_tag, platform)
}
