//! The few facts that a reader needs from `index.json` and from a manifest.
//!
//! Other tools rewrite these files, so anything else in them is skipped, whatever it is. Sizes
//! and the media types of chunks are never read: upstream writes them wrongly.

pub use crate::json::Text;

use crate::json::Scanner;
use crate::{Digest, Error};

/// The annotation of an index entry that holds its tag.
pub const TAG_ANNOTATION: &str = "org.opencontainers.image.ref.name";
/// The annotation of a manifest's rootfs layer that holds its fs-verity digest.
pub const VERITY_ANNOTATION: &str = "io.puzzlefsoci.puzzlefs.puzzlefs_verity_root_hash";
/// The media type of a rootfs blob.
pub const ROOTFS_MEDIA_TYPE: &str = "application/vnd.puzzlefs.image.rootfs.v1";
/// The media type of a chunk; `+zstd` is appended for a compressed one.
pub const CHUNK_MEDIA_TYPE: &str = "application/vnd.puzzlefs.image.filedata.v1";
/// The media type of an attached extension.
pub const EXTENSION_MEDIA_TYPE: &str = "application/vnd.puzzlefs.extension.v1+wasm";

/// The digest that the index has for `tag`. If several entries have the tag, the last counts.
pub fn find_tag(index: &[u8], tag: &[u8]) -> Result<Option<Digest>, Error> {
    let mut found = None;
    scan_index(index, &mut |name, entry| {
        if name.is(tag) {
            found = Some(entry.digest());
        }
    })?;
    found.transpose()
}

/// Calls `visit` for each entry of the index that has a tag, with its digest if that is SHA-256.
pub fn each_tag<'a>(
    index: &'a [u8],
    visit: &mut dyn FnMut(Text<'a>, Option<Digest>),
) -> Result<(), Error> {
    scan_index(index, &mut |tag, entry| visit(tag, entry.digest().ok()))
}

fn scan_index<'a>(
    index: &'a [u8],
    visit: &mut dyn FnMut(Text<'a>, &Descriptor<'a>),
) -> Result<(), Error> {
    let mut json = Scanner::new(index)?;
    while let Some(key) = json.next_key()? {
        if !key.is("manifests") {
            json.skip()?;
        } else if json.enter(b'[')? {
            while json.next_element()? {
                let entry = Descriptor::scan(&mut json, TAG_ANNOTATION)?;
                if let Some(tag) = entry.annotation {
                    visit(tag, &entry);
                }
            }
        }
    }
    json.finish()
}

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
        let mut json = Scanner::new(manifest)?;
        let (mut config, mut rootfs) = (None, None);
        'members: while let Some(key) = json.next_key()? {
            if key.is("config") {
                config = Descriptor::scan(&mut json, VERITY_ANNOTATION)?
                    .digest()
                    .ok();
            } else if !key.is("layers") {
                json.skip()?;
            } else if json.enter(b'[')? {
                while json.next_element()? {
                    let layer = Descriptor::scan(&mut json, VERITY_ANNOTATION)?;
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
        Ok(Some(Self {
            rootfs: layer.digest()?,
            rootfs_verity: layer.annotation.and_then(|it| it.digest()),
            config,
        }))
    }
}

struct Descriptor<'a> {
    digest: Option<Text<'a>>,
    media_type: Option<Text<'a>>,
    annotation: Option<Text<'a>>,
    /// What to report if its digest is needed and unusable.
    no_digest: Error,
}

impl<'a> Descriptor<'a> {
    fn scan(json: &mut Scanner<'a>, annotation: &str) -> Result<Self, Error> {
        let mut descriptor = Self {
            digest: None,
            media_type: None,
            annotation: None,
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
                    if key.is(annotation) {
                        descriptor.annotation = value;
                    }
                }
            }
        }
        Ok(descriptor)
    }

    fn digest(&self) -> Result<Digest, Error> {
        self.digest.and_then(|it| it.digest()).ok_or(self.no_digest)
    }
}
