//! The one reader of `index.json` and of the image indexes below it, and the choice of an image.
//!
//! Other tools rewrite these files, so whatever is not needed is skipped, whatever it is.

use crate::json::{Scanner, Text};
use crate::platform::{Fit, Platform};
use crate::{Digest, Error};

/// The annotation of an index entry that holds its tag.
pub const TAG_ANNOTATION: &str = "org.opencontainers.image.ref.name";
/// The media type of an OCI index.
pub const INDEX_MEDIA_TYPE: &str = "application/vnd.oci.image.index.v1+json";
/// The media type of Docker's form of an index.
pub const DOCKER_INDEX_MEDIA_TYPE: &str =
    "application/vnd.docker.distribution.manifest.list.v2+json";

/// An entry of an index. A field that is absent or of the wrong type is `None`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry<'a> {
    /// Its text, as it is written.
    pub json: &'a [u8],
    /// Its tag.
    pub tag: Option<Text<'a>>,
    /// The digest of its blob, by any algorithm.
    pub digest: Option<Text<'a>>,
    /// The type of its blob.
    pub media_type: Option<Text<'a>>,
    /// What kind of artifact it is.
    pub artifact_type: Option<Text<'a>>,
    /// What it runs on. Without an `os`, that is Linux.
    pub platform: Option<Platform<'a>>,
    /// The text of its size, which no mount needs.
    pub size: &'a [u8],
    annotations: &'a [u8],
    offset: u32,
}

impl<'a> Entry<'a> {
    /// Reads the [`json`](Self::json) of an entry again.
    pub fn parse(json: &'a [u8]) -> Result<Self, Error> {
        Self::scan(&mut Scanner::at_value(json))
    }

    fn scan(json: &mut Scanner<'a>) -> Result<Self, Error> {
        let start = json.rest();
        let mut entry = Self {
            offset: json.offset(),
            ..Self::default()
        };
        let is_object = json.enter(b'{')?;
        while is_object && let Some(key) = json.next_key()? {
            if key.is("digest") {
                entry.digest = json.string()?;
            // The first two generations spell it in snake case.
            } else if key.is("mediaType") || key.is("media_type") {
                entry.media_type = json.string()?;
            } else if key.is("artifactType") {
                entry.artifact_type = json.string()?;
            } else if key.is("platform") {
                entry.platform = scan_platform(json)?;
            } else if key.is("size") {
                entry.size = json.raw_value()?;
            } else if key.is("annotations") {
                let start = json.rest();
                scan_strings(json, &mut |key, value| {
                    if key.is(TAG_ANNOTATION) {
                        entry.tag = Some(value);
                    }
                })?;
                entry.annotations = json.since(start);
            } else {
                json.skip()?;
            }
        }
        entry.json = json.since(start);
        Ok(entry)
    }

    /// The name of its blob, which must be a SHA-256.
    pub fn sha256(&self) -> Result<Digest, Error> {
        self.digest.and_then(|it| it.digest()).ok_or(Error::Json {
            problem: "the entry has no SHA-256 digest",
            offset: self.offset,
        })
    }

    /// Whether it says that its blob is a further index.
    pub fn is_index(&self) -> bool {
        let is_index = |it: Text<'_>| it.is(INDEX_MEDIA_TYPE) || it.is(DOCKER_INDEX_MEDIA_TYPE);
        self.media_type.is_some_and(is_index)
    }

    /// How well it suits a platform.
    pub fn fit(&self, wanted: &Platform<'_>) -> Fit {
        wanted.fit(self.platform.as_ref(), self.artifact_type)
    }

    /// Calls `visit` with the key and the value of each annotation.
    pub fn each_annotation(&self, visit: &mut dyn FnMut(Text<'a>, Text<'a>)) -> Result<(), Error> {
        match self.annotations {
            [] => Ok(()),
            object => scan_strings(&mut Scanner::at_value(object), visit),
        }
    }
}

/// Visits the members of an object whose values are strings.
fn scan_strings<'a>(
    json: &mut Scanner<'a>,
    visit: &mut dyn FnMut(Text<'a>, Text<'a>),
) -> Result<(), Error> {
    let is_object = json.enter(b'{')?;
    while is_object && let Some(key) = json.next_key()? {
        if let Some(value) = json.string()? {
            visit(key, value);
        }
    }
    Ok(())
}

fn scan_platform<'a>(json: &mut Scanner<'a>) -> Result<Option<Platform<'a>>, Error> {
    let (mut os, mut architecture, mut variant) = (Platform::HOST.os, None, None);
    scan_strings(json, &mut |key, value| match () {
        () if value.is("") => {}
        () if key.is("os") => os = value,
        () if key.is("architecture") => architecture = Some(value),
        () if key.is("variant") => variant = Some(value),
        () => {}
    })?;
    Ok(architecture.map(|architecture| Platform {
        os,
        architecture,
        variant,
    }))
}

/// Calls `visit` for each entry, and says whether the document has a list of entries at all.
pub fn each_entry<'a>(index: &'a [u8], visit: &mut dyn FnMut(&Entry<'a>)) -> Result<bool, Error> {
    each_part(index, visit, &mut |_, _| ())
}

/// Like [`each_entry`], and calls `other` with the key and the value's text of each other member.
pub fn each_part<'a>(
    index: &'a [u8],
    visit: &mut dyn FnMut(&Entry<'a>),
    other: &mut dyn FnMut(Text<'a>, &'a [u8]),
) -> Result<bool, Error> {
    let mut json = Scanner::new(index)?;
    let mut has_list = false;
    while let Some(key) = json.next_key()? {
        if !key.is("manifests") {
            other(key, json.raw_value()?);
            continue;
        }
        // Go programs write an empty list as null.
        has_list |= matches!(json.rest(), [b'[' | b'n', ..]);
        let is_list = json.enter(b'[')?;
        while is_list && json.next_element()? {
            visit(&Entry::scan(&mut json)?);
        }
    }
    json.finish().map(|()| has_list)
}

/// What an index has for a machine.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::large_enum_variant, reason = "it is only ever returned")]
pub enum Choice<'a> {
    /// This entry.
    Entry(Entry<'a>),
    /// No entry, or none with the tag.
    Nothing,
    /// Several images, all for other platforms.
    Foreign,
}

/// Chooses among the entries of `index.json` that have `tag`, or among all of a nested index.
///
/// The best [`Fit`] wins, so an image for another platform is taken only if there is no other
/// image. Of equals, a tag means the last, because tools append; in a nested index the first
/// counts, as the image specification says.
pub fn choose<'a>(
    index: &'a [u8],
    tag: Option<&[u8]>,
    wanted: &Platform<'_>,
) -> Result<Choice<'a>, Error> {
    let mut best: Option<(Fit, Entry<'a>)> = None;
    let mut has_rival = false;
    each_entry(index, &mut |entry| {
        if tag.is_some_and(|tag| !entry.tag.is_some_and(|it| it.is(tag))) {
            return;
        }
        let fit = entry.fit(wanted);
        match &best {
            Some((best, _)) if fit < *best => return,
            Some((best, earlier)) if fit == *best => {
                has_rival |= earlier.sha256().ok() != entry.sha256().ok();
                if tag.is_none() {
                    return;
                }
            }
            _ => has_rival = false,
        }
        best = Some((fit, *entry));
    })?;
    Ok(match best {
        None => Choice::Nothing,
        Some((Fit::Foreign, _)) if has_rival => Choice::Foreign,
        Some((_, entry)) => Choice::Entry(entry),
    })
}

/// The digest that `index.json` has under `tag` for this machine; see [`choose`].
pub fn find_tag(index: &[u8], tag: &[u8]) -> Result<Option<Digest>, Error> {
    match choose(index, Some(tag), &Platform::HOST)? {
        Choice::Entry(entry) => entry.sha256().map(Some),
        Choice::Nothing | Choice::Foreign => Ok(None),
    }
}

/// Calls `visit` for each entry of the index that has a tag, with its digest if that is SHA-256.
pub fn each_tag<'a>(
    index: &'a [u8],
    visit: &mut dyn FnMut(Text<'a>, Option<Digest>),
) -> Result<(), Error> {
    let mut visit_tagged = |entry: &Entry<'a>| {
        if let Some(tag) = entry.tag {
            visit(tag, entry.sha256().ok());
        }
    };
    each_entry(index, &mut visit_tagged).map(drop)
}

/// The message for an index in which [`choose`] found no entry: it says what there is instead.
pub struct NoChoice<'a> {
    /// The index.
    pub index: &'a [u8],
    /// The tag that was asked for, unless the index is a nested one.
    pub tag: Option<&'a [u8]>,
    /// The platform that was asked for.
    pub wanted: &'a Platform<'a>,
}

impl core::fmt::Display for NoChoice<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "the index has no image for {}", self.wanted)?;
        let (mut separator, mut written) = ("; it has: ", Ok(()));
        each_entry(self.index, &mut |entry| {
            let is_tagged = |tag| entry.tag.is_some_and(|it| it.is(tag));
            if let Some(platform) = entry.platform
                && self.tag.is_none_or(is_tagged)
                && entry.fit(self.wanted) == Fit::Foreign
            {
                written = written.and_then(|()| write!(f, "{separator}{platform}"));
                separator = ", ";
            }
        })
        .map_err(|_| core::fmt::Error)?;
        written
    }
}
