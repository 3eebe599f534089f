//! What is known of one snapshot. It is stored as JSON, which later releases must go on reading.

use std::collections::BTreeMap;
use std::time::SystemTime;

use puzzlefs_store::Digest;
use serde::{Deserialize, Serialize};

use crate::published::Cover;

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    /// The name of its directory.
    pub id: u64,
    pub key: String,
    /// The key that it had before its commit, until the engine is known to have heard of that.
    pub former_key: Option<String>,
    pub parent: Option<String>,
    pub kind: Kind,
    pub labels: Labels,
    pub created: SystemTime,
    pub updated: SystemTime,
    pub content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    View,
    Active,
    Committed,
}

/// Where a snapshot's changes to its parent are.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    /// In its directory. They are also `converted` once a user namespace has needed them.
    Files { converted: Option<Stored> },
    /// In an image that was made from a layer.
    Layer(Stored),
    /// This is a published image's first layer, and `image` has the files of all its layers.
    Published {
        image: Stored,
        origin: Box<Origin>,
        cover: Cover,
    },
    /// In the image of the published ancestor.
    Covered(Cover),
}

/// An image in the store.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stored {
    /// A published image gets it only when its last chunk has arrived.
    pub tag: String,
    pub manifest: Digest,
    pub usage: Usage,
    /// Its root is opaque, which overlayfs does not honour by itself.
    pub hides_lower: bool,
}

/// Where a published image's chunks come from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    /// `HOST/NAME`.
    pub repository: String,
    pub marker: puzzlefs_registry::Marker,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    pub bytes: u64,
    pub inodes: u64,
}

impl Snapshot {
    /// A record without an id yet.
    pub fn new(kind: Kind, key: &str, parent: Option<&str>, labels: Labels) -> Self {
        let now = SystemTime::now();
        Self {
            id: 0,
            key: key.into(),
            former_key: None,
            parent: parent.map(Into::into),
            kind,
            labels,
            created: now,
            updated: now,
            content: Content::Files { converted: None },
        }
    }

    /// Whether the engine made it only to apply a layer to it. containerd's keys are
    /// `NAMESPACE/NUMBER/NAME`, and its clients agree on how such a name starts.
    pub fn is_extraction(&self) -> bool {
        let name = self.key.splitn(3, '/').last().unwrap_or_default();
        self.kind == Kind::Active && name.starts_with("extract-")
    }

    pub fn image(&self) -> Option<&Stored> {
        match &self.content {
            Content::Files { converted } => converted.as_ref(),
            Content::Layer(image) | Content::Published { image, .. } => Some(image),
            Content::Covered(_) => None,
        }
    }

    pub fn origin(&self) -> Option<&Origin> {
        match &self.content {
            Content::Published { origin, .. } => Some(origin),
            _ => None,
        }
    }

    pub fn cover(&self) -> Option<&Cover> {
        match &self.content {
            Content::Published { cover, .. } | Content::Covered(cover) => Some(cover),
            Content::Files { .. } | Content::Layer(_) => None,
        }
    }

    /// The cover, if more of a published image's layers must follow before this can be used.
    pub fn open_cover(&self) -> Option<&Cover> {
        self.cover().filter(|cover| !cover.is_complete())
    }
}
