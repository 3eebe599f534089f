//! Making the mount, and serving it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fuser::{MountOption, Session, SessionACL, SessionUnmounter};
use rustix::fs::{AtFlags, CWD, StatxFlags};

use crate::Volume;
use crate::data::Files;
use crate::filesystem::Filesystem;
use crate::prefetch::Prefetcher;

const DEVICE: &str = "/dev/fuse";

/// Who may use a mount.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Audience {
    /// Only the user who made it.
    #[default]
    Owner,
    /// Root too: FUSE's `allow_root`.
    OwnerAndRoot,
    /// Every user: FUSE's `allow_other`. Modes and ACLs are then always enforced.
    Everyone,
}

/// How to mount. A mount is always read-only.
#[derive(Clone, Debug, Default)]
pub struct Config {
    /// What the mount table shows as the source.
    pub source: Option<String>,
    /// Who may use it.
    pub audience: Audience,
    /// Enforce modes and ACLs even on its owner, who can read the store anyway.
    pub check_permissions: bool,
    /// Have `fusermount3` unmount it if this process dies.
    pub auto_unmount: bool,
    /// Honour setuid and setgid bits.
    pub suid: bool,
    /// Let devices be opened.
    pub dev: bool,
    /// Let nothing be executed.
    pub noexec: bool,
    /// Load chunks ahead of a reader who goes through the image in order.
    pub prefetch: bool,
    /// Further options for the kernel, such as `max_read=65536`.
    pub kernel_options: Vec<String>,
    /// What root reads in [`SETTINGS_XATTR`](crate::SETTINGS_XATTR), such as `tag=v1`.
    pub settings: Vec<Vec<u8>>,
}

/// A mount. Its users wait until it [runs](Self::run), and dropping it unmounts.
pub struct Server {
    session: Session<Filesystem>,
    place: Place,
}

/// A mount point, and the device of the mount that was made there.
#[derive(Clone)]
struct Place {
    dir: PathBuf,
    device: Option<(u32, u32)>,
}

/// The device of what is mounted uppermost at `dir`. It sends no request to a server.
fn device_at(dir: &Path) -> Option<(u32, u32)> {
    let flags = AtFlags::STATX_DONT_SYNC | AtFlags::NO_AUTOMOUNT;
    let stat = rustix::fs::statx(CWD, dir, flags, StatxFlags::empty()).ok()?;
    Some((stat.stx_dev_major, stat.stx_dev_minor))
}

impl Server {
    /// Mounts `volume` on `dir`: directly if this process may, and else through `fusermount3`.
    ///
    /// # Errors
    /// If there is no usable `/dev/fuse`, or the mount is refused.
    pub fn mount(volume: Arc<Volume>, dir: &Path, config: &Config) -> io::Result<Self> {
        check_device()?;
        let check_permissions = config.check_permissions || config.audience == Audience::Everyone;
        let mut options = vec![MountOption::RO];
        options.extend(config.source.clone().map(MountOption::FSName));
        if !config
            .kernel_options
            .iter()
            .any(|it| it.starts_with("subtype="))
        {
            options.push(MountOption::CUSTOM("subtype=puzzlefs".into()));
        }
        options.extend(
            config
                .kernel_options
                .iter()
                .cloned()
                .map(MountOption::CUSTOM),
        );
        options.extend(check_permissions.then_some(MountOption::DefaultPermissions));
        options.extend(config.auto_unmount.then_some(MountOption::AutoUnmount));
        options.extend(config.suid.then_some(MountOption::Suid));
        options.extend(config.dev.then_some(MountOption::Dev));
        options.extend(config.noexec.then_some(MountOption::NoExec));

        let mut session = fuser::Config::default();
        session.mount_options = options;
        session.n_threads = Some(threads());
        session.acl = match config.audience {
            Audience::Owner => SessionACL::Owner,
            Audience::OwnerAndRoot => SessionACL::RootAndOwner,
            Audience::Everyone => SessionACL::All,
        };
        volume.start_aging()?;
        let prefetcher = config.prefetch.then(|| Prefetcher::start(&volume));
        let files = Files::new(prefetcher.transpose()?);
        let filesystem =
            Filesystem::new(volume, files, check_permissions, config.settings.join(&0));
        let dir = std::path::absolute(dir)?;
        let session = Session::new(filesystem, &dir, &session)?;
        let device = device_at(&dir);
        Ok(Self {
            session,
            place: Place { dir, device },
        })
    }

    /// A handle with which another thread can unmount.
    pub fn unmounter(&mut self) -> Unmounter {
        Unmounter(self.session.unmount_callable(), self.place.clone())
    }

    /// Answers the kernel until the mount is gone and its last file closed.
    ///
    /// # Errors
    /// If the connection to the kernel fails.
    pub fn run(self) -> io::Result<()> {
        self.session.run()
    }
}

/// Unmounts a [`Server`].
pub struct Unmounter(SessionUnmounter, Place);

impl Unmounter {
    /// Detaches the mount, even if it is in use. It does nothing if the mount point shows another
    /// mount by now, or none.
    ///
    /// # Errors
    /// If the kernel or `fusermount3` refuses.
    pub fn unmount(&mut self) -> io::Result<()> {
        let Self(session, Place { dir, device }) = self;
        match device_at(dir) == *device {
            true => session.unmount(),
            false => Ok(()),
        }
    }
}

/// More than there are CPUs, since a thread can wait for a disk or an extension.
fn threads() -> usize {
    (2 * puzzlefs_host::parallel::cpus()).clamp(8, 32)
}

fn check_device() -> io::Result<()> {
    let opened = std::fs::File::options().read(true).write(true).open(DEVICE);
    opened.map(drop).map_err(|error| {
        let cure = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                "an administrator can allow it with `chmod 666 /dev/fuse`"
            }
            _ => "load the fuse module, or give the container this device",
        };
        io::Error::new(
            error.kind(),
            format!("cannot open {DEVICE}: {error}; {cure}"),
        )
    })
}
