//! The state that all parts of the service share.

use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use puzzlefs_rootfs::mount::kernel;
use puzzlefs_store::Store;

use crate::admit::Cosigned;
use crate::bell::Bell;
use crate::config::Config;
use crate::content::ContentStore;
use crate::layers::{self, Layers};
use crate::metrics::Metrics;
use crate::record::{Kind, Snapshot};
use crate::table::{Places, Table};
use crate::{files, worker};

/// Lock order: a mount point's lock in `layers`, then the table.
pub struct Service {
    pub config: Config,
    pub store: Store,
    pub places: Places,
    pub layers: Layers,
    pub content: ContentStore,
    pub metrics: Metrics,
    pub bell: Bell,
    pub cosigned: Cosigned,
    table: Mutex<Table>,
    _lock: File,
}

impl Service {
    pub fn open(mut config: Config) -> Result<Self> {
        ensure!(
            rustix::process::geteuid().is_root(),
            "the snapshotter must run as root"
        );
        fs::create_dir_all(&config.root)?;
        config.root = config.root.canonicalize()?;
        let root = &config.root;
        let is_plain = |byte| !b",:\\".contains(byte);
        ensure!(
            root.to_str().is_some() && root.as_os_str().as_bytes().iter().all(is_plain),
            "its path must be UTF-8 without a comma, colon or backslash, for overlayfs's options"
        );
        let places = Places(root.join("snapshots"));
        ensure!(
            places.0.exists() || files::names(root)?.iter().all(|name| name == "lost+found"),
            "it holds other files; name an empty or new directory"
        );
        let lock = File::open(root)?;
        lock.try_lock().context("another snapshotter uses it")?;
        // Layers hold setuid programs and devices, which are for containers alone.
        fs::set_permissions(root, Permissions::from_mode(0o700))?;
        fs::create_dir_all(&places.0)?;
        worker::check_mount_options(&config)?;

        if !config.fuse {
            // This loads the module if it is installed.
            drop(kernel::open());
        }

        let layers = Layers::open(root.join("mounts"))?;
        let mut table = Table::load(places.clone())?;
        for name in layers.names()? {
            table.reserve(layers::id_of(&name).unwrap_or_default());
        }
        Ok(Self {
            store: Store::create(config.store_dir())?,
            content: ContentStore::new(config.containerd_root.clone()),
            metrics: Metrics::default(),
            bell: Bell::default(),
            cosigned: Cosigned::default(),
            table: Mutex::new(table),
            _lock: lock,
            config,
            places,
            layers,
        })
    }

    pub fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It is asked each time, so that a module that is loaded later takes effect. The list comes
    /// first, since each attempt on an unknown file system runs modprobe.
    pub fn uses_driver(&self) -> bool {
        let known = fs::read_to_string("/proc/filesystems").unwrap_or_default();
        let mut names = known.split_whitespace();
        !self.config.fuse && names.any(|name| name == kernel::FILE_SYSTEM) && kernel::open().is_ok()
    }

    /// Whether chunks of the snapshot's image are still in the registry.
    pub fn is_incomplete(&self, snapshot: &Snapshot) -> bool {
        let image = snapshot.origin().and(snapshot.image());
        image.is_some_and(|image| self.store.check_has_tag(&image.tag).is_err())
    }

    /// A tag for a new image. The janitor spares it while the result lives.
    pub fn new_tag(&self) -> PendingTag<'_> {
        let mut table = self.table();
        loop {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let name = format!("layer-{}", now.as_nanos());
            if table.pending_tags.insert(name.clone()) {
                return PendingTag {
                    service: self,
                    name,
                };
            }
        }
    }

    /// The metrics, in Prometheus's text format.
    pub fn report(&self) -> String {
        let snapshots: Vec<_> = self.table().all().cloned().collect();
        let count = |kind| snapshots.iter().filter(|it| it.kind == kind).count() as u64;
        let incomplete = snapshots.iter().filter(|it| self.is_incomplete(it)).count() as u64;
        let blobs = self.store.blobs().unwrap_or_default();
        let (by_driver, by_fuse) = self.layers.counts();
        self.metrics.render(&[
            ("snapshots{kind=\"active\"}", count(Kind::Active)),
            ("snapshots{kind=\"view\"}", count(Kind::View)),
            ("snapshots{kind=\"committed\"}", count(Kind::Committed)),
            ("mounts{backend=\"kernel\"}", by_driver),
            ("mounts{backend=\"fuse\"}", by_fuse),
            ("incomplete_images", incomplete),
            ("store_bytes", blobs.iter().map(|(_, size)| size).sum()),
        ])
    }
}

/// Must not be dropped while the table is locked.
pub struct PendingTag<'a> {
    service: &'a Service,
    pub name: String,
}

impl Drop for PendingTag<'_> {
    fn drop(&mut self) {
        self.service.table().pending_tags.remove(&self.name);
    }
}
