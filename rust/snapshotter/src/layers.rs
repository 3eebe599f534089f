//! The mount points of layers.
//!
//! The kernel's table is the only record of what is mounted, so a new process takes over the mounts
//! of an old one. An overlay holds its layers itself: unmounting one never disturbs a container.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use puzzlefs_fuse::IdMaps;
use puzzlefs_rootfs::mount::{kernel, table};
use puzzlefs_store::Digest;
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use crate::files;

/// The name of a snapshot's mount by the driver. Names are short, as an overlay's options must fit
/// in a page.
pub fn kernel_name(id: u64) -> String {
    id.to_string()
}

/// The name of a snapshot's mount by FUSE.
pub fn fuse_name(id: u64, ids: Option<&IdMaps>) -> String {
    match ids {
        None => format!("{id}.f"),
        Some(ids) => format!(
            "{id}.{}",
            &Digest::of(format!("{ids:?}").as_bytes()).hex()[..12]
        ),
    }
}

/// The name of that mount under a policy.
pub fn guarded(name: String, policy: Option<&str>) -> String {
    match policy {
        Some(policy) => format!("{name}@{policy}"),
        None => name,
    }
}

pub fn id_of(name: &str) -> Option<u64> {
    name.split(['.', '@']).next()?.parse().ok()
}

pub struct Layers {
    dir: PathBuf,
    /// For each name, a lock on its mount point, and when that was last needed.
    points: Mutex<HashMap<String, Arc<Mutex<Instant>>>>,
}

impl Layers {
    pub fn open(dir: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&dir)?;
        let points = Mutex::default();
        Ok(Self { dir, points })
    }

    pub fn names(&self) -> io::Result<Vec<String>> {
        files::names(&self.dir)
    }

    /// How many layers the driver serves, and how many FUSE does.
    pub fn counts(&self) -> (u64, u64) {
        let mut mounts = table::mounts().unwrap_or_default();
        mounts.retain(|mount| mount.point.parent() == Some(&self.dir));
        let by_driver = mounts
            .iter()
            .filter(|it| it.kind == kernel::FILE_SYSTEM)
            .count();
        (by_driver as u64, (mounts.len() - by_driver) as u64)
    }

    fn locked<T>(&self, name: &str, act: impl FnOnce(&Path, &mut Instant) -> T) -> T {
        let mut points = self.points.lock().unwrap_or_else(PoisonError::into_inner);
        let point = points.entry(name.into());
        let point = point
            .or_insert_with(|| Arc::new(Mutex::new(Instant::now())))
            .clone();
        drop(points);
        let mut last_needed = point.lock().unwrap_or_else(PoisonError::into_inner);
        act(&self.dir.join(name), &mut last_needed)
    }

    /// Returns the mount point, after calling `mount` on it unless a live mount is there.
    pub fn ensure(&self, name: &str, mount: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        self.locked(name, |point, last_needed| {
            *last_needed = Instant::now();
            if !self.is_served(point) {
                clear(point)?;
                fs::create_dir(point).context("cannot create a mount point")?;
                mount(point).inspect_err(|_| drop(clear(point)))?;
            }
            Ok(point.into())
        })
    }

    /// `stat` may be answered from a cache; `statfs` always reaches a FUSE server.
    fn is_served(&self, point: &Path) -> bool {
        let device = |path: &Path| fs::metadata(path).map(|it| it.dev()).ok();
        rustix::fs::statfs(point).is_ok() && device(point) != device(&self.dir)
    }

    /// Unmounts once the mount has been idle for as long as `linger` says. `None` means in use.
    pub fn retire(&self, name: &str, linger: impl FnOnce() -> Option<Duration>) -> Result<()> {
        self.locked(name, |point, last_needed| {
            match linger() {
                None => *last_needed = Instant::now(),
                Some(linger) if last_needed.elapsed() >= linger => clear(point)?,
                Some(_) => {}
            }
            Ok(())
        })
    }

    /// Notes that these mounts are in use.
    pub fn refresh(&self, names: &HashSet<String>) {
        let points = self.points.lock().unwrap_or_else(PoisonError::into_inner);
        for point in names.iter().filter_map(|name| points.get(name)) {
            // Whoever has the lock is using it.
            if let Ok(mut last_needed) = point.try_lock() {
                *last_needed = Instant::now();
            }
        }
    }

    /// Drops the locks of mount points that are gone.
    pub fn forget_unused(&self, names: &[String]) {
        let mut points = self.points.lock().unwrap_or_else(PoisonError::into_inner);
        points.retain(|name, point| Arc::strong_count(point) > 1 || names.contains(name));
    }
}

/// Removing the directory also unmounts the copies in other mount namespaces.
fn clear(point: &Path) -> Result<()> {
    while rustix::mount::unmount(point, UnmountFlags::DETACH).is_ok() {}
    match rustix::fs::rmdir(point) {
        Ok(()) | Err(Errno::NOENT) => Ok(()),
        Err(errno) => Err(errno).with_context(|| format!("cannot remove {}", point.display())),
    }
}
