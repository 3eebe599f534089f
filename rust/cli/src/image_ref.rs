//! The `IMAGE` argument.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::{OsStringValueParser, TypedValueParser, ValueParser, ValueParserFactory};

/// `DIR:TAG`: a tag in an image directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImageRef {
    /// The OCI layout directory.
    pub dir: PathBuf,
    /// The tag.
    pub tag: String,
}

impl ImageRef {
    /// Splits at the first colon, as the driver does: a tag may hold others.
    pub fn parse(text: &OsStr) -> Result<Self> {
        const FORM: &str = "an image is written DIR:TAG, such as ./images:latest";
        let bytes = text.as_bytes();
        let colon = bytes.iter().position(|&byte| byte == b':').context(FORM)?;
        let (dir, tag) = (&bytes[..colon], &bytes[colon + 1..]);
        ensure!(!dir.is_empty() && !tag.is_empty(), FORM);
        Ok(Self {
            dir: OsStr::from_bytes(dir).into(),
            tag: str::from_utf8(tag).context("a tag must be UTF-8")?.into(),
        })
    }
}

impl fmt::Display for ImageRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.dir.display(), self.tag)
    }
}

impl ValueParserFactory for ImageRef {
    type Parser = ValueParser;

    fn value_parser() -> ValueParser {
        ValueParser::new(OsStringValueParser::new().try_map(|text: OsString| Self::parse(&text)))
    }
}
