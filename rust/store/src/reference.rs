//! The name of an image on a command line.

use std::{fmt, path::PathBuf, str::FromStr};

use crate::{Error, Result};

/// `DIR:TAG`, split at the first colon as the driver does: a tag may be `debian:12`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImageRef {
    /// The layout directory.
    pub dir: PathBuf,
    /// The tag in its index.
    pub tag: String,
}

impl ImageRef {
    /// Checks that a new image may get this tag. Call it before the work of making one.
    pub fn check_new_tag(&self) -> Result<()> {
        check_tag(&self.tag)
    }
}

/// A new tag has no character that would need quoting in a mount option.
pub(crate) fn check_tag(tag: &str) -> Result<()> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-+@/:".contains(&byte);
    if tag.is_empty() || !tag.bytes().all(allowed) {
        return Err(Error::BadTag(tag.to_owned()));
    }
    Ok(())
}

impl FromStr for ImageRef {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':') {
            Some((dir, tag)) if !dir.is_empty() && !tag.is_empty() => Ok(Self {
                dir: dir.into(),
                tag: tag.to_owned(),
            }),
            _ => Err(Error::BadReference(text.to_owned())),
        }
    }
}

impl fmt::Display for ImageRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.dir.display(), self.tag)
    }
}
