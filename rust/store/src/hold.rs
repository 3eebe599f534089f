//! Which images are mounted, so that garbage collection keeps them after their tags have gone.
//!
//! A server holds a read lock on one byte of the blob directory, at an offset that the image's
//! digest gives. Such a lock needs no right to write, is seen from every mount namespace, and ends
//! with its process. The kernel driver lists its images in sysfs.

use std::{
    collections::HashSet,
    fs::{self, File},
    io,
    path::Path,
};

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

use crate::{Digest, Result, Store, error::Context};

const DRIVER_DIR: &str = "/sys/fs/puzzlefs";

/// Keeps garbage collection away from an image for as long as it lives.
#[derive(Debug)]
pub struct Hold(Option<File>);

impl Hold {
    /// Waits for a collection in the layout `dir` to end, and lets no other start. So a tag that
    /// is resolved now still has its blobs when [`keep`](Self::keep) is called.
    ///
    /// It does nothing where the blob directory cannot be opened or locked.
    pub fn begin(dir: &Path) -> Self {
        let blobs = File::open(dir.join("blobs/sha256")).ok();
        Self(blobs.filter(|blobs| blobs.lock_shared().is_ok()))
    }

    /// From now on, holds only the image with this manifest, and makes no collection wait.
    #[must_use]
    pub fn keep(self, manifest: &Digest) -> Self {
        if let Some(blobs) = &self.0
            && fcntl(
                blobs,
                FcntlArg::F_OFD_SETLK(&byte_of(manifest, libc::F_RDLCK)),
            )
            .is_ok()
        {
            // After a failure, collections wait instead.
            let _ = blobs.unlock();
        }
        self
    }
}

fn byte_of(manifest: &Digest, kind: libc::c_int) -> libc::flock {
    let start = libc::off_t::from_le_bytes(std::array::from_fn(|index| manifest.0[index]));
    libc::flock {
        l_type: kind as _,
        l_whence: libc::SEEK_SET as _,
        l_start: start & (libc::off_t::MAX >> 1),
        l_len: 1,
        l_pid: 0,
    }
}

impl Store {
    /// The blobs that mounted images need, if their manifests are among `candidates`.
    pub fn mounted_blobs(
        &self,
        candidates: impl IntoIterator<Item = Digest>,
    ) -> Result<HashSet<Digest>> {
        let in_kernel = kernel_mounts()?;
        let blobs = File::open(self.blob_dir()).context("open", self.blob_dir())?;
        let is_held = |digest: &Digest| {
            let mut lock = byte_of(digest, libc::F_WRLCK);
            fcntl(&blobs, FcntlArg::F_OFD_GETLK(&mut lock)).is_ok()
                && lock.l_type != libc::F_UNLCK as libc::c_short
        };
        let mut needed = HashSet::new();
        for manifest in candidates {
            if in_kernel.contains(&manifest) || is_held(&manifest) {
                needed.extend(self.blobs_of_mount(manifest)?);
            }
        }
        Ok(needed)
    }
}

/// The driver has a directory for each superblock, wherever that is attached, or if it is not.
fn kernel_mounts() -> Result<HashSet<Digest>> {
    let dir = Path::new(DRIVER_DIR);
    let entries = match fs::read_dir(dir) {
        Err(error) if error.kind() == io::ErrorKind::NotFound && !has_driver() => {
            return Ok(HashSet::new());
        }
        entries => entries.context("list the driver's mounts in", dir)?,
    };
    let mut manifests = HashSet::new();
    for entry in entries {
        let path = entry.context("list", dir)?.path().join("image_manifest");
        match fs::read_to_string(&path) {
            Ok(text) => manifests.extend([text.trim().parse::<Digest>()?]),
            // It is no mount, or has just ended.
            Err(error)
                if matches!(
                    error.raw_os_error(),
                    Some(libc::ENOENT | libc::ENOTDIR | libc::ENODEV)
                ) => {}
            Err(error) => return Err(error).context("read", &path),
        }
    }
    Ok(manifests)
}

fn has_driver() -> bool {
    let types = fs::read_to_string("/proc/filesystems").unwrap_or_default();
    types.split_whitespace().any(|name| name == "puzzlefs")
}
