//! Mount options, taken one at a time as the kernel's `parse_param` gives them.

mod error;
mod value;

pub use error::OptionError;
pub use value::Value;

use crate::keys::KeySource;
use crate::limits;
use OptionError::Conflict;
use puzzlefs_base::Vec;
use puzzlefs_ext::limits::EXTENSIONS;
use puzzlefs_image::{Checks, Digest, Key, Selector};
use puzzlefs_trust::{BadName, Name};
use value::{digest, hex32, number, split, text};

/// The image that the options name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target<'a> {
    /// The path of the OCI layout directory.
    pub dir: &'a [u8],
    /// The image in it.
    pub selector: Selector<'a>,
}

/// The options of one mount.
///
/// ```
/// use puzzlefs_mount::{Options, Selector};
///
/// let mut options = Options::default();
/// options.set_source(b"/var/lib/images:latest")?;
/// options.set_list(b"ro,verify=none")?;
/// assert_eq!(options.target()?.selector, Selector::Tag(b"latest"));
/// # Ok::<(), puzzlefs_mount::OptionError>(())
/// ```
#[derive(Debug, Default)]
pub struct Options {
    source: Option<Vec<u8>>,
    dir: Option<Vec<u8>>,
    tag: Option<Vec<u8>>,
    manifest: Option<[u8; 32]>,
    verity: Option<[u8; 32]>,
    verify: Option<bool>,
    share_cache: Option<()>,
    pub(crate) image_keys: Vec<[u8; 32]>,
    pub(crate) image_names: Vec<Vec<u8>>,
    pub(crate) trust_files: Vec<Vec<u8>>,
    pub(crate) keys: Vec<[u8; 32]>,
    pub(crate) key_sources: Vec<KeySource>,
    pub(crate) files: Vec<Vec<u8>>,
    pub(crate) arguments: Vec<Vec<u8>>,
    pub(crate) fuel: Option<u64>,
    pub(crate) memory: Option<u64>,
    pub(crate) deadline_ms: Option<u64>,
    /// What was set, in its own words.
    given: Vec<(&'static str, Vec<u8>)>,
}

/// The names of all options.
const NAMES: [&str; 17] = [
    "oci_root_dir",
    "tag",
    "image_manifest",
    "digest",
    "verify",
    "share_cache",
    "key_file",
    "key",
    "image_key",
    "image_name",
    "trust_file",
    "ext_key",
    "ext",
    "ext_arg",
    "ext_fuel",
    "ext_memory",
    "ext_deadline",
];

impl Options {
    /// Sets the source: `DIR:TAG`, split at its first colon, or only `DIR` if an option names
    /// the image. With `oci_root_dir` it is a mere label, such as `none`.
    pub fn set_source(&mut self, source: &[u8]) -> Result<(), OptionError> {
        once("source", &mut self.source, text("source", source)?).map(drop)
    }

    /// Sets one option; a flag has no `value`. An error leaves the options as they were.
    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<(), OptionError> {
        let value = value.unwrap_or_default();
        match key {
            b"source" => return self.set_source(value),
            b"ro" if value.is_empty() => return Ok(()),
            _ => {}
        }
        let name = NAMES.into_iter().find(|name| name.as_bytes() == key);
        let name = name.ok_or_else(|| OptionError::unknown(key))?;
        self.given.reserve(1)?;
        let words = Vec::from_slice(value)?;
        if self.parse(name, value)? {
            self.given.push((name, words))?;
        }
        Ok(())
    }

    /// Sets options that are joined by commas, as in `mount -o`.
    pub fn set_list(&mut self, mut list: &[u8]) -> Result<(), OptionError> {
        while !list.is_empty() {
            let (option, rest) = split(list, b',').unwrap_or((list, &[]));
            match split(option, b'=') {
                Some((key, value)) => self.set(key, Some(value))?,
                None if option.is_empty() => {}
                None => self.set(option, None)?,
            }
            list = rest;
        }
        Ok(())
    }

    /// Says whether the option told anything new.
    fn parse(&mut self, key: &'static str, value: &[u8]) -> Result<bool, OptionError> {
        let wants = |what| OptionError::Value(key, what);
        match key {
            "oci_root_dir" => once(key, &mut self.dir, text(key, value)?),
            "tag" => once(key, &mut self.tag, text(key, value)?),
            "image_manifest" => once(key, &mut self.manifest, digest(key, value)?),
            "digest" => once(key, &mut self.verity, digest(key, value)?),
            "verify" => match value {
                b"sha256" => once(key, &mut self.verify, true),
                b"none" => once(key, &mut self.verify, false),
                _ => Err(wants("sha256 or none")),
            },
            "share_cache" if value.is_empty() => once(key, &mut self.share_cache, ()),
            "share_cache" => Err(wants("no value")),
            "key_file" | "key" if Key::is_spelled_by(value) => {
                Err(wants("the name of a key, and never the key itself"))
            }
            "key_file" | "key" => {
                let source = match key {
                    "key" => KeySource::Keyring(text(key, value)?),
                    _ => KeySource::File(text(key, value)?),
                };
                add(key, &mut self.key_sources, source, limits::SECRET_KEYS)
            }
            "image_key" => add(key, &mut self.image_keys, hex32(key, value)?, limits::KEYS),
            "image_name" if Name::new(value).is_err() => Err(wants(BadName::RULE)),
            "image_name" => add(key, &mut self.image_names, text(key, value)?, limits::NAMES),
            "trust_file" => add(key, &mut self.trust_files, text(key, value)?, limits::FILES),
            _ if !cfg!(feature = "extensions") => Err(Conflict(crate::NO_EXTENSIONS)),
            "ext_key" => add(key, &mut self.keys, hex32(key, value)?, limits::KEYS),
            "ext" => add(key, &mut self.files, text(key, value)?, EXTENSIONS),
            "ext_arg" => match split(value, b'=') {
                Some(([_, ..], _)) => {
                    let argument = text(key, value)?;
                    add(key, &mut self.arguments, argument, limits::ARGUMENTS)
                }
                _ => Err(wants("KEY=VALUE")),
            },
            "ext_fuel" => {
                let units: [(&[u8], _); _] =
                    [(b"k", 1000), (b"M", 1_000_000), (b"G", 1_000_000_000)];
                let fuel = number(value, &units, i64::MAX.cast_unsigned());
                let fuel = fuel.ok_or(wants("a positive number, such as 5000 or 100M"))?;
                once(key, &mut self.fuel, fuel)
            }
            "ext_memory" => {
                let units: [(&[u8], _); _] = [(b"K", 1 << 10), (b"M", 1 << 20), (b"G", 1 << 30)];
                let size = number(value, &units, limits::MEMORY).filter(|&size| size >= 1 << 16);
                let size = size.ok_or(wants("a size from 64K to 1G"))?;
                once(key, &mut self.memory, size)
            }
            _ => {
                let units: [(&[u8], _); _] = [(b"ms", 1), (b"s", 1000)];
                let time = number(value, &units, limits::DEADLINE_MS);
                // Some would mean seconds by a bare number, and others milliseconds.
                let time = time.filter(|_| value.last().is_some_and(u8::is_ascii_alphabetic));
                let time = time.ok_or(wants(
                    "a time with its unit, of at most a day, such as 500ms or 10s",
                ))?;
                once(key, &mut self.deadline_ms, time)
            }
        }
    }

    /// Checks the options as a whole, and gives the image that they name.
    pub fn target(&self) -> Result<Target<'_>, OptionError> {
        if !self.files.is_empty() && self.keys.is_empty() {
            return Err(Conflict("ext= needs ext_key= with its signer's public key"));
        }
        let (dir, source_tag) = match (self.dir.as_deref(), self.source.as_deref()) {
            (Some(dir), _) => (dir, None),
            (None, None | Some(b"none" | [b':', ..])) => {
                return Err(Conflict(
                    "no image directory: give DIR:TAG as the source, or oci_root_dir=",
                ));
            }
            (None, Some(source)) => match split(source, b':') {
                Some((dir, tag)) => (dir, Some(tag).filter(|tag| !tag.is_empty())),
                None => (source, None),
            },
        };
        let selector = match (source_tag, self.tag.as_deref(), &self.manifest) {
            (Some(tag), None, None) | (None, Some(tag), None) => Selector::Tag(tag),
            (None, None, Some(manifest)) => Selector::Manifest(Digest(*manifest)),
            (None, None, None) => {
                return Err(Conflict(
                    "no image is named: give DIR:TAG as the source, tag= or image_manifest=",
                ));
            }
            _ => {
                return Err(Conflict(
                    "the image is named twice: give only one of DIR:TAG, tag= and image_manifest=",
                ));
            }
        };
        Ok(Target { dir, selector })
    }

    /// A copy of all but the source.
    #[cfg(feature = "extensions")]
    pub(crate) fn without_source(&self) -> Result<Self, OptionError> {
        let mut copy = Self::default();
        for (key, value) in &self.given {
            copy.set(key.as_bytes(), Some(value))?;
        }
        Ok(copy)
    }

    /// The source, as it was given.
    pub fn source(&self) -> Option<&[u8]> {
        self.source.as_deref()
    }

    /// How blobs are checked. `digest=` overrules `verify=`.
    pub fn checks(&self) -> Checks {
        match (self.verity, self.verify) {
            (Some(digest), _) => Checks::Verity(Digest(digest)),
            (None, Some(false)) => Checks::None,
            (None, _) => Checks::Sha256,
        }
    }

    /// Whether equal files of different mounts share their page cache. Only the kernel can.
    pub fn share_cache(&self) -> bool {
        self.share_cache.is_some()
    }

    /// The paths that `ext=` gave, in order.
    pub fn extension_files(&self) -> impl Iterator<Item = &[u8]> {
        self.files.iter().map(|path| &**path)
    }

    /// The options for `/proc/mounts`, in the order given. Every user can read that file, so
    /// `ext_arg`, which may hold a container's secrets, is left out.
    pub fn shown(&self) -> impl Iterator<Item = (&'static str, Value<'_>)> {
        let public = self.given.iter().filter(|(key, _)| *key != "ext_arg");
        public.map(|(key, value)| match &**value {
            [] => (*key, Value::Flag),
            text => (*key, Value::Text(text)),
        })
    }
}

fn once<T: PartialEq>(
    key: &'static str,
    slot: &mut Option<T>,
    value: T,
) -> Result<bool, OptionError> {
    match slot {
        Some(old) if *old != value => Err(OptionError::Repeated(key)),
        _ => Ok(slot.replace(value).is_none()),
    }
}

fn add<T: PartialEq>(
    key: &'static str,
    list: &mut Vec<T>,
    value: T,
    most: usize,
) -> Result<bool, OptionError> {
    if list.contains(&value) {
        return Ok(false);
    }
    if list.len() >= most {
        return Err(OptionError::TooMany(key, most));
    }
    list.push(value)?;
    Ok(true)
}
