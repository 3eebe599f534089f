//! A checked request to mount, and the choice of who serves it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_fuse::{IdMaps, Volume};
use rustix::io::Errno;
use rustix::mount::MountFlags;

use super::kernel;
use super::options::{self, Backend, Options, absolute};

type Opener = Box<dyn Fn(&Plan) -> Result<Volume>>;

/// A checked request to mount.
pub struct Plan {
    /// What the mount table shows as the source.
    pub source: OsString,
    /// The mount point, with no symlink in its path.
    pub target: PathBuf,
    /// Which of `NOSUID`, `NODEV` and `NOEXEC` apply.
    pub flags: MountFlags,
    /// What `-o` said.
    pub options: Options,
    /// The source and `options.image`, as the shared code understands them.
    pub parsed: puzzlefs_mount::Options,
    /// Where FUSE reports on extensions.
    pub report: Option<PathBuf>,
    /// How FUSE opens the image, if it is fetched as it is read.
    pub opener: Option<Opener>,
    /// How FUSE maps owners for a user namespace.
    pub ids: Option<IdMaps>,
}

impl Plan {
    /// The plan of `puzzlefs mount`, which does not trust an image with setuid files or devices.
    pub fn for_image(image: &OsStr, target: &Path, mut options: Options) -> Result<Self> {
        ensure!(!options.remount, "use mount(8) to remount");
        let mut source = image.to_owned();
        if !options.image.iter().any(|(key, _)| key == "oci_root_dir") {
            // The mount table should name the image for any working directory.
            let parsed = options::for_shared_code(image, &options.image)?;
            let dir = parsed.target()?.dir;
            let tag = &image.as_bytes()[dir.len()..];
            source = absolute(OsStr::from_bytes(dir))?;
            if source.as_bytes().contains(&b':') {
                options.set("oci_root_dir", &source);
                if let [b':', tag @ ..] = tag {
                    options.set("tag", OsStr::from_bytes(tag));
                }
            }
            source.push(OsStr::from_bytes(tag));
        }
        Self::new(
            source,
            target,
            options,
            MountFlags::NOSUID | MountFlags::NODEV,
        )
    }

    /// A plan whose source is taken as it is, with `defaults` for the flags.
    pub fn new(
        source: OsString,
        target: &Path,
        options: Options,
        defaults: MountFlags,
    ) -> Result<Self> {
        let parsed = options::for_shared_code(&source, &options.image)?;
        let flags = options.flags(defaults);
        Ok(Self {
            source,
            target: mount_point(target)?,
            flags,
            options,
            parsed,
            report: None,
            opener: None,
            ids: None,
        })
    }

    /// Mounts with the driver if that may be used, and else calls `with_fuse`, which is to start
    /// a process that runs [`serve`](super::fuse::serve).
    pub fn mount(&self, with_fuse: impl FnOnce() -> Result<()>) -> Result<()> {
        match self.options.backend() {
            Some(Backend::Kernel) => kernel::mount(self, kernel::open()?),
            None if let Ok(driver) = kernel::open() => kernel::mount(self, driver),
            _ => with_fuse(),
        }
    }
}

fn mount_point(path: &Path) -> Result<PathBuf> {
    match rustix::fs::statfs(path) {
        Err(Errno::NOENT) => bail!("the mount point does not exist; create it with mkdir"),
        Err(Errno::NOTCONN) => {
            bail!("an earlier mount there has lost its server; run `puzzlefs umount`")
        }
        _ => {}
    }
    let path = path
        .canonicalize()
        .context("cannot reach the mount point")?;
    ensure!(path.is_dir(), "the mount point is not a directory");
    Ok(path)
}
