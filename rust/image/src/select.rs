//! From a tag to the manifest for this machine.

use crate::blob::{len_within, read_start};
use crate::format;
use crate::format::oci::{self, Choice, NoChoice, Platform};
use crate::{Blob, BlobRef, Check, Digest, Error, Role, Sha256, Store, limits};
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

pub(crate) type Load<'a> = dyn FnMut(&BlobRef, &Check) -> Result<Vec<u8>, Error> + 'a;
