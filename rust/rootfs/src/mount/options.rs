//! Sorts what `-o` says by who acts on it: the VFS, FUSE, or PuzzleFS itself.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result, bail};
use puzzlefs_fuse::Audience;
use rustix::mount::MountFlags;

/// What serves a mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// The kernel driver.
    Kernel,
    /// A FUSE server.
    Fuse,
}

/// An option's name, and its value unless it is a flag.
pub type Setting = (String, Option<OsString>);

/// Mount options, sorted.
#[derive(Default)]
pub struct Options {
    /// The backend that is demanded, and by which words.
    backend: Option<(Backend, String)>,
    /// Which of `suid`, `dev` and `exec` were forbidden (true) or allowed, in order.
    restrictions: Vec<(MountFlags, bool)>,
    /// Whether an existing mount is to be changed.
    pub remount: bool,
    /// What FUSE acts on.
    pub fuse: puzzlefs_fuse::Config,
    /// SELinux labels, which the kernel takes for any file system.
    pub labels: Vec<Setting>,
    /// The options of `puzzlefs_mount`.
    pub image: Vec<Setting>,
}

/// Options for mount(8) itself, or that mean nothing on a read-only file system.
const IGNORED: &str = "_netdev async atime auto comment defaults diratime dirsync group lazytime \
    noatime noauto nodiratime nofail norelatime nouser owner relatime ro rw silent strictatime \
    sync user users";

/// Reads lists of options that are joined by commas.
pub fn parse(lists: &[OsString]) -> Result<Options> {
    let mut options = Options::default();
    for list in lists {
        // An SELinux label has commas, inside quotes.
        let mut quoted = false;
        let words = list.as_bytes().split(|&byte| {
            quoted ^= byte == b'"';
            byte == b',' && !quoted
        });
        for word in words.filter(|word| !word.is_empty()) {
            let mut parts = word.splitn(2, |&byte| byte == b'=');
            let key = String::from_utf8_lossy(parts.next().unwrap_or_default());
            let unquoted = |value: &'_ [u8]| {
                let inner = value
                    .strip_prefix(b"\"")
                    .and_then(|rest| rest.strip_suffix(b"\""));
                OsStr::from_bytes(inner.unwrap_or(value)).to_owned()
            };
            options.add(&key, parts.next().map(unquoted))?;
        }
    }
    Ok(options)
}

impl Options {
    fn add(&mut self, key: &str, value: Option<OsString>) -> Result<()> {
        let restriction = match key.strip_prefix("no").unwrap_or(key) {
            "suid" => Some(MountFlags::NOSUID),
            "dev" => Some(MountFlags::NODEV),
            "exec" => Some(MountFlags::NOEXEC),
            _ => None,
        };
        if let Some(flag) = restriction {
            self.restrictions.push((flag, key.starts_with("no")));
            return Ok(());
        }
        match key {
            "kernel" => self.demand(Backend::Kernel, "-o kernel")?,
            "fuse" => self.demand(Backend::Fuse, "-o fuse")?,
            "remount" => self.remount = true,
            // The driver always does what these two ask of FUSE.
            "allow_other" => self.fuse.audience = Audience::Everyone,
            "default_permissions" => self.fuse.check_permissions = true,
            "allow_root" | "auto_unmount" | "fsname" | "subtype" | "max_read" => {
                self.demand(Backend::Fuse, &format!("-o {key}"))?;
                self.add_for_fuse(key, value)?;
            }
            "context" | "fscontext" | "defcontext" | "rootcontext" => {
                self.labels.push((key.into(), value));
            }
            "ext" | "key_file" | "trust_file" if let Some(path) = &value => {
                self.set(key, absolute(path)?)
            }
            "oci_root_dir" if let Some(path) = &value => self.set(key, absolute(path)?),
            _ if key.starts_with("x-") || key.starts_with("X-") => {}
            _ if IGNORED.split(' ').any(|ignored| ignored == key) => {}
            _ => self.image.push((key.into(), value)),
        }
        Ok(())
    }

    fn add_for_fuse(&mut self, key: &str, value: Option<OsString>) -> Result<()> {
        let value = value.map(|value| value.to_string_lossy().into_owned());
        match (key, value) {
            ("allow_root", _) => self.fuse.audience = Audience::OwnerAndRoot,
            ("auto_unmount", _) => self.fuse.auto_unmount = true,
            (_, None) => bail!("option {key} takes a value"),
            ("fsname", name) => self.fuse.source = name,
            (_, Some(value)) => self.fuse.kernel_options.push(format!("{key}={value}")),
        }
        Ok(())
    }

    /// Sets one of PuzzleFS's own options.
    pub fn set(&mut self, key: &str, value: impl Into<OsString>) {
        self.image.push((key.into(), Some(value.into())));
    }

    /// Records that `words` rule out the other backend.
    pub fn demand(&mut self, backend: Backend, words: &str) -> Result<()> {
        match self.backend.replace((backend, words.into())) {
            Some((other, earlier)) if other != backend => {
                bail!("{earlier} and {words} conflict: one needs the kernel driver, the other FUSE")
            }
            _ => Ok(()),
        }
    }

    /// The backend that is demanded, if one is.
    pub fn backend(&self) -> Option<Backend> {
        self.backend.as_ref().map(|(backend, _)| *backend)
    }

    /// `NOSUID`, `NODEV` and `NOEXEC`, as the options change them from `defaults`.
    pub fn flags(&self, mut defaults: MountFlags) -> MountFlags {
        for &(flag, on) in &self.restrictions {
            defaults.set(flag, on);
        }
        defaults
    }
}

/// Checks a source and PuzzleFS's own options, as the driver would.
pub fn for_shared_code<'a>(
    source: &OsStr,
    settings: impl IntoIterator<Item = &'a Setting>,
) -> Result<puzzlefs_mount::Options> {
    let mut parsed = puzzlefs_mount::Options::default();
    parsed.set_source(source.as_bytes())?;
    for (key, value) in settings {
        parsed.set(key.as_bytes(), value.as_deref().map(OsStrExt::as_bytes))?;
    }
    parsed.target()?;
    Ok(parsed)
}

/// A path that stays right when the server leaves the working directory.
pub fn absolute(path: &OsStr) -> Result<OsString> {
    let absolute = std::path::absolute(path);
    Ok(absolute
        .with_context(|| format!("{path:?} is not a usable path"))?
        .into())
}
