//! The extensions of a live mount: through sysfs for the driver, and through xattrs under FUSE.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_fuse::{OUTPUT_XATTR, RELOAD_XATTR, SETTINGS_XATTR};
use rustix::io::Errno;

use super::{kernel, table};

const LONGEST_XATTR: usize = 64 << 10;

/// Where a mount takes orders.
pub enum Running {
    /// Its directory in sysfs.
    Kernel(PathBuf),
    /// Its mount point.
    Fuse(PathBuf),
}

impl Running {
    /// The mount whose mount point is `dir`.
    pub fn at(dir: &Path) -> Result<Self> {
        let dir = dir.canonicalize()?;
        let mount = table::mounts()?.into_iter().rfind(|it| it.point == dir);
        match mount.context("nothing is mounted there")?.kind {
            kind if kind == kernel::FILE_SYSTEM => {
                let device = rustix::fs::stat(&dir).map_err(io::Error::from)?.st_dev;
                let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
                Ok(Self::Kernel(
                    format!("/sys/fs/{kind}/{major}:{minor}").into(),
                ))
            }
            kind if kind.starts_with("fuse") => {
                xattr(&dir, SETTINGS_XATTR)?.context(
                    "its FUSE server does not answer: it is no PuzzleFS, or belongs to another user",
                )?;
                Ok(Self::Fuse(dir))
            }
            kind => bail!("it is a mount of {kind}, not of PuzzleFS"),
        }
    }

    /// Replaces its policies with what their files hold now.
    pub fn reload(&self) -> Result<()> {
        let refusal = match self {
            Self::Kernel(dir) => {
                let file = dir.join("reload");
                ensure!(file.exists(), "the mount has no policy that ext= named");
                let Err(error) = fs::write(&file, "1") else {
                    return Ok(());
                };
                let reason = fs::read(&file).ok().filter(|it| !it.is_empty());
                reason.ok_or(error)?
            }
            Self::Fuse(dir) => xattr(dir, RELOAD_XATTR)?.context("its server is too old")?,
        };
        ensure!(
            refusal.is_empty(),
            "{}",
            String::from_utf8_lossy(refusal.trim_ascii())
        );
        Ok(())
    }

    /// The lines that the extension `index` has output, if there is such an extension.
    pub fn output(&self, index: usize) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Kernel(dir) => match fs::read(dir.join(format!("ext{index}/output"))) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
                text => Ok(Some(text?)),
            },
            Self::Fuse(dir) => {
                let mut text = Vec::new();
                loop {
                    match xattr(dir, &format!("{OUTPUT_XATTR}{index}.{}", text.len()))? {
                        Some(more) if more.is_empty() => return Ok(Some(text)),
                        Some(more) => text.extend(more),
                        None => return Ok(None),
                    }
                }
            }
        }
    }
}

fn xattr(dir: &Path, name: &str) -> io::Result<Option<Vec<u8>>> {
    let mut value = vec![0; LONGEST_XATTR];
    match rustix::fs::getxattr(dir, name, &mut value) {
        Ok(len) => Ok(Some(value[..len].into())),
        Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(None),
        Err(errno) => Err(errno.into()),
    }
}
