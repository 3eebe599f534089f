//! The few facts that a reader needs from an index and from a manifest.
//!
//! Other tools rewrite these files, so anything else in them is skipped, whatever it is. Sizes
//! and the media types of chunks are never read: upstream writes them wrongly.

pub use crate::index::{
    Choice, DOCKER_INDEX_MEDIA_TYPE, Entry, INDEX_MEDIA_TYPE, NoChoice, TAG_ANNOTATION, choose,
    each_entry, each_part, each_tag, find_tag,
};
pub use crate::json::Text;
pub use crate::platform::{Fit, Platform, is_image_type};

use crate::json::Scanner;
use crate::parts::TableRef;
use crate::{Digest, Error};

/// The annotation of a manifest's rootfs layer that holds its fs-verity digest.
pub const VERITY_ANNOTATION: &str = "io.puzzlefsoci.puzzlefs.puzzlefs_verity_root_hash";
/// The annotation of that layer that holds the SHA-256 of its table of [parts](crate::parts).
pub const PARTS_DIGEST_ANNOTATION: &str = "io.puzzlefs.parts.v1.digest";
/// The annotation that holds their number.
pub const PARTS_COUNT_ANNOTATION: &str = "io.puzzlefs.parts.v1.count";
/// The media type of a rootfs blob.
pub const ROOTFS_MEDIA_TYPE: &str = "application/vnd.puzzlefs.image.rootfs.v1";
/// The media type of a chunk; `+zstd` is appended for a compressed one.
pub const CHUNK_MEDIA_TYPE: &str = "application/vnd.puzzlefs.image.filedata.v1";
/// The media type of an attached extension.
pub const EXTENSION_MEDIA_TYPE: &str = "application/vnd.puzzlefs.extension.v1+wasm";

/// The media type of an encrypted chunk.
pub const ENCRYPTED_CHUNK_MEDIA_TYPE: &str = "application/vnd.puzzlefs.image.filedata.v1+aes256gcm";
/// The media type of an encrypted image's config, which names its key.
pub const ENCRYPTION_MEDIA_TYPE: &str = "application/vnd.puzzlefs.encryption.v1+json";
/// The media type of an image's key, wrapped for one recipient.
pub const WRAPPED_KEY_MEDIA_TYPE: &str = "application/vnd.puzzlefs.key.v1+age";
/// The annotation of a wrapped key that holds the recipient's public key.
pub const RECIPIENT_ANNOTATION: &str = "io.puzzlefs.recipient";

/// The manifest of a v3 image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Manifest {
    /// The rootfs blob.
    pub rootfs: Digest,
    /// Its fs-verity digest.
    pub rootfs_verity: Option<Digest>,
    /// The config blob.
    pub config: Option<Digest>,
}

impl Manifest {
    /// Parses a manifest, unless it is some other kind of image's.
    ///
    /// It stops as soon as it has what it needs, since nearly all of a manifest lists chunks.
    pub fn parse(manifest: &[u8]) -> Result<Option<Self>, Error> {
        Ok(Self::parse_with_parts(manifest)?.map(|(parsed, _)| parsed))
    }

    /// Like [`parse`](Self::parse). It also gives the table of the rootfs's parts, if there is one.
    pub fn parse_with_parts(manifest: &[u8]) -> Result<Option<(Self, Option<TableRef>)>, Error> {
        let mut json = Scanner::new(manifest)?;
        let (mut config, mut rootfs) = (None, None);
        'members: while let Some(key) = json.next_key()? {
            if key.is("config") {
                config = Descriptor::scan(&mut json)?.digest().ok();
            } else if !key.is("layers") {
                json.skip()?;
            } else if json.enter(b'[')? {
                while json.next_element()? {
                    let layer = Descriptor::scan(&mut json)?;
                    if layer.media_type.is_some_and(|it| it.is(ROOTFS_MEDIA_TYPE)) {
                        rootfs.get_or_insert(layer);
                        if config.is_some() {
                            break 'members;
                        }
                    }
                }
            }
        }
        let Some(layer) = rootfs else {
            return Ok(None);
        };
        let parsed = Self {
            rootfs: layer.digest()?,
            rootfs_verity: layer.verity.and_then(|it| it.digest()),
            config,
        };
        Ok(Some((parsed, layer.parts())))
    }
}

struct Descriptor<'a> {
    digest: Option<Text<'a>>,
    media_type: Option<Text<'a>>,
    verity: Option<Text<'a>>,
    parts_digest: Option<Text<'a>>,
    parts_count: Option<Text<'a>>,
    /// What to report if its digest is needed and unusable.
    no_digest: Error,
}

impl<'a> Descriptor<'a> {
    fn scan(json: &mut Scanner<'a>) -> Result<Self, Error> {
        let mut descriptor = Self {
            digest: None,
            media_type: None,
            verity: None,
            parts_digest: None,
            parts_count: None,
            no_digest: json.error("the entry has no SHA-256 digest"),
        };
        if !json.enter(b'{')? {
            return Ok(descriptor);
        }
        while let Some(key) = json.next_key()? {
            if key.is("digest") {
                descriptor.digest = json.string()?;
            } else if key.is("mediaType") {
                descriptor.media_type = json.string()?;
            } else if !key.is("annotations") {
                json.skip()?;
            } else if json.enter(b'{')? {
                while let Some(key) = json.next_key()? {
                    let value = json.string()?;
                    if key.is(VERITY_ANNOTATION) {
                        descriptor.verity = value;
                    } else if key.is(PARTS_DIGEST_ANNOTATION) {
                        descriptor.parts_digest = value;
                    } else if key.is(PARTS_COUNT_ANNOTATION) {
                        descriptor.parts_count = value;
                    }
                }
            }
        }
        Ok(descriptor)
    }

    fn parts(&self) -> Option<TableRef> {
        let append = |count: u16, byte: u8| {
            let digit = byte.checked_sub(b'0').filter(|&digit| digit < 10)?;
            count.checked_mul(10)?.checked_add(digit.into())
        };
        Some(TableRef {
            digest: self.parts_digest?.digest()?,
            count: self.parts_count?.bytes().try_fold(0, append)?,
        })
    }

    fn digest(&self) -> Result<Digest, Error> {
        self.digest.and_then(|it| it.digest()).ok_or(self.no_digest)
    }
}
