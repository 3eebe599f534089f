//! The JSON documents of an OCI image. Fields are declared in the order of their names, which is
//! the order in which they are written.

use std::{cmp::Reverse, collections::BTreeMap, fmt, str::FromStr};

use puzzlefs_format::oci::{self, Fit, Text};
use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned};

use crate::{Digest, Error};

/// The annotation that holds a tag.
pub const REF_NAME: &str = puzzlefs_format::oci::TAG_ANNOTATION;

/// Parses JSON that may start with a byte-order mark.
pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> serde_json::Result<T> {
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
        return Err(serde::de::Error::custom("it is UTF-16; save it as UTF-8"));
    }
    serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes))
}

/// Writes a document without white space.
///
/// # Panics
///
/// If it has a map whose keys are not strings, as no type of this crate does.
pub fn to_json(document: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(document).expect("keys are strings")
}

/// Go programs write an empty list or map as `null`.
fn or_empty<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_default())
}

/// A pointer to a blob.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs, reason = "the OCI image specification defines them")]
pub struct Descriptor {
    #[serde(default, deserialize_with = "or_empty")]
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub artifact_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<String>,
    pub digest: Digest,
    /// The first two generations of PuzzleFS spell the key in snake case.
    #[serde(default, alias = "media_type")]
    pub media_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub platform: Option<Platform>,
    pub size: u64,
}

impl Descriptor {
    /// A descriptor with only the required fields.
    pub fn new(media_type: &str, digest: Digest, size: u64) -> Self {
        Self {
            annotations: BTreeMap::new(),
            artifact_type: None,
            data: None,
            digest,
            media_type: media_type.to_owned(),
            platform: None,
            size,
        }
    }

    /// The tag of an entry of `index.json`.
    pub fn tag(&self) -> Option<&str> {
        self.annotations.get(REF_NAME).map(String::as_str)
    }
}

/// The blobs of one image.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs, reason = "the OCI image specification defines them")]
pub struct Manifest {
    #[serde(default, deserialize_with = "or_empty")]
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub artifact_type: Option<String>,
    pub config: Descriptor,
    #[serde(default, deserialize_with = "or_empty")]
    pub layers: Vec<Descriptor>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub media_type: Option<String>,
    pub schema_version: i32,
}

impl Manifest {
    /// A manifest with only the required fields.
    pub fn new(config: Descriptor, layers: Vec<Descriptor>) -> Self {
        Self {
            annotations: BTreeMap::new(),
            artifact_type: None,
            config,
            layers,
            media_type: None,
            schema_version: 2,
        }
    }
}

/// A list of manifests, such as one for each platform.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Index {
    /// The entries, which may be indexes themselves.
    #[serde(deserialize_with = "or_empty")]
    pub manifests: Vec<Descriptor>,
}

/// What an image runs on, written `linux/arm/v7`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the OCI image specification defines them")]
pub struct Platform {
    pub architecture: String,
    pub os: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variant: Option<String>,
}

impl Platform {
    /// Linux on this machine's architecture.
    pub fn host() -> Self {
        Self::from_view(&oci::Platform::HOST)
    }

    pub(crate) fn from_view(view: &oci::Platform<'_>) -> Self {
        Self {
            architecture: decode(view.architecture),
            os: decode(view.os),
            variant: view.variant.map(decode),
        }
    }

    pub(crate) fn view(&self) -> oci::Platform<'_> {
        oci::Platform {
            os: Text::plain(&self.os),
            architecture: Text::plain(&self.architecture),
            variant: (self.variant.as_deref().filter(|it| !it.is_empty())).map(Text::plain),
        }
    }

    /// Whether an image for `offered` will do. Any variant does if `self` names none.
    pub fn accepts(&self, offered: &Self) -> bool {
        self.view().fit(Some(&offered.view()), None) > Fit::Foreign
    }

    /// How well an entry suits this platform.
    pub fn fit(&self, entry: &Descriptor) -> Fit {
        let offered = entry.platform.as_ref().map(Self::view);
        let artifact_type = entry.artifact_type.as_deref().map(Text::plain);
        self.view().fit(offered.as_ref(), artifact_type)
    }

    /// The first of the images that fit best. One that names no platform fits any.
    pub fn choose<'a>(&self, entries: &'a [Descriptor]) -> Option<&'a Descriptor> {
        let fitting = entries.iter().filter(|it| self.fit(it) > Fit::Foreign);
        fitting.min_by_key(|it| Reverse(self.fit(it)))
    }
}

pub(crate) fn decode(text: Text<'_>) -> String {
    String::from_utf8_lossy(&text.bytes().collect::<Vec<_>>()).into_owned()
}

/// Translates the names that `uname` and Rust use into Go's, which OCI uses.
fn oci_architecture(name: &str) -> &str {
    match name {
        "x86_64" => "amd64",
        "aarch64" => "arm64",
        "x86" | "i386" | "i686" => "386",
        "powerpc64" => "ppc64",
        "loongarch64" => "loong64",
        other => other,
    }
}

impl FromStr for Platform {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let lower = text.to_ascii_lowercase();
        let parts: Vec<&str> = lower.split('/').collect();
        if !(2..=3).contains(&parts.len()) || parts.contains(&"") {
            return Err(Error::BadPlatform(text.to_owned()));
        }
        Ok(Self {
            architecture: oci_architecture(parts[1]).to_owned(),
            os: parts[0].to_owned(),
            variant: parts.get(2).map(|&variant| variant.to_owned()),
        })
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (os, architecture) = (self.os.escape_debug(), self.architecture.escape_debug());
        write!(f, "{os}/{architecture}")?;
        match &self.variant {
            Some(variant) => write!(f, "/{}", variant.escape_debug()),
            None => Ok(()),
        }
    }
}
