//! `--writable` and `--persist`: the image on `DIR/ro`, hidden under an overlay on `DIR`.

use std::ffi::CString;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::mount::{MountFlags, UnmountFlags};

use super::plan::Plan;
use super::{kernel, table};

/// Where the image is, inside the mount point.
pub const LOWER: &str = "ro";

/// A writable view of an image.
pub struct Overlay {
    dir: PathBuf,
    upper: PathBuf,
    flags: MountFlags,
}

impl Overlay {
    /// Makes the directory on which the image is to be mounted. Changes go to `upper`.
    pub fn prepare(plan: &Plan, upper: Option<&Path>) -> Result<Self> {
        let dir = plan.target.clone();
        let lower = dir.join(LOWER);
        // Otherwise these directories would be made inside the earlier overlay.
        let mounted = table::mounts().is_ok_and(|mounts| mounts.iter().any(|it| it.point == lower));
        ensure!(
            !mounted,
            "an image is already mounted there; run `puzzlefs umount` first"
        );
        create(&lower)?;
        Ok(Self {
            upper: std::path::absolute(upper.unwrap_or(&dir.join("upper")))?,
            // A writable mount is a container's root, where setuid programs must work.
            flags: plan.options.flags(MountFlags::empty()),
            dir,
        })
    }

    /// Where the image is to be mounted.
    pub fn lower(&self) -> PathBuf {
        self.dir.join(LOWER)
    }

    /// Removes the image's mount point, if it is empty and unused.
    pub fn abandon(&self) {
        let _ = fs::remove_dir(self.lower());
    }

    /// Mounts the overlay on the mounted image, or else unmounts the image again.
    pub fn mount(&self) -> Result<()> {
        self.stack().inspect_err(|_| {
            // The overlay's error is the one to report.
            let _ = rustix::mount::unmount(self.lower(), UnmountFlags::DETACH);
        })
    }

    fn stack(&self) -> Result<()> {
        self.create_upper()?;
        let upper = self.upper.canonicalize()?;
        let work = self.work(&upper)?;
        create(&work)?;
        let mut list = Vec::new();
        for (key, path) in [
            ("lowerdir=", self.lower()),
            (",upperdir=", upper),
            (",workdir=", work),
        ] {
            list.extend(key.bytes());
            for &byte in path.as_os_str().as_bytes() {
                list.extend(b"\\,:".contains(&byte).then_some(b'\\'));
                list.push(byte);
            }
        }
        if kernel::in_user_namespace() {
            list.extend(b",userxattr");
        }
        rustix::mount::mount(
            "overlay",
            &self.dir,
            "overlay",
            self.flags,
            &*CString::new(list)?,
        )
        .map_err(io::Error::from)
        .with_context(|| {
            format!(
                "overlayfs refused to keep changes in {} (`dmesg` shows why; \
                     --persist can name a directory on another file system)",
                self.upper.display()
            )
        })
    }

    /// The overlay's root takes its mode and owner from the upper directory.
    fn create_upper(&self) -> Result<()> {
        if self.upper.exists() {
            return Ok(());
        }
        create(&self.upper)?;
        let root = self.lower().metadata()?;
        if !kernel::in_user_namespace() {
            chown(&self.upper, Some(root.uid()), Some(root.gid()))?;
        }
        Ok(fs::set_permissions(&self.upper, root.permissions())?)
    }

    /// overlayfs needs its work directory on the same mount as the upper one.
    fn work(&self, upper: &Path) -> Result<PathBuf> {
        let mounts = table::mounts()?;
        let mount_of = |path: &Path| {
            let points = mounts.iter().map(|mount| &mount.point);
            points.filter(|point| path.starts_with(point)).max()
        };
        Ok(if mount_of(upper) == mount_of(&self.dir) {
            self.dir.join("work")
        } else {
            upper.with_added_extension("work")
        })
    }
}

fn create(dir: &Path) -> Result<()> {
    let created = DirBuilder::new().recursive(true).mode(0o755).create(dir);
    created.with_context(|| format!("cannot create {}", dir.display()))
}
