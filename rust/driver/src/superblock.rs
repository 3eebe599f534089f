// SPDX-License-Identifier: GPL-2.0-only

//! A mount, from its options to its end.

use crate::blobs::FileBlobs;
use crate::crew::Crew;
use crate::host::KernelHost;
use crate::keys::KernelKeys;
use crate::services::Services;
use crate::store::{self, Layout};
use crate::volume::Volume;
use crate::{cache, data, error, inode, policy, share, sysfs};
use kernel::prelude::*;
use kernel::sync::Arc;
use puzzlefs_image::{Checks, Errno, FileType, ROOT_INO};
use puzzlefs_mount::{Mount, MountError, Options, Sources, Value};
use vfs::context::MountLog;
use vfs::dentry::Dentry;
use vfs::dir::DirEmitter;
use vfs::file::{OpeningFile, Region};
use vfs::folio::Folios;
use vfs::fs::{Action, OptionVisitor, XattrVisitor};
use vfs::inode::{Attributes, Inode};
use vfs::once::OnceBox;
use vfs::super_block::{Device, Statistics, SuperParams};
use vfs::task::MemoryAccount;
use vfs::work::{Disposable, RunningTimer, Timer};
use vfs::FileSystem;

/// The largest window of readahead, which is also what a page fault reads around itself. Prefetch
/// keeps a long read going, so a larger one would only load chunks that a program does not touch.
const READAHEAD: usize = 128 << 10;

/// One mount. Its fields are dropped in order, so all that uses the volume is over before it goes.
pub(crate) struct PuzzleFs {
    sysfs: Option<sysfs::MountDirectory>,
    _extension_timer: RunningTimer,
    crew: Crew,
    _cache_timer: RunningTimer,
    sysfs_root: Arc<sysfs::Root>,
    options: Options,
}

/// What all mounts share.
pub(crate) struct Global {
    services: Arc<Services>,
    sysfs_root: Arc<sysfs::Root>,
}

fn record(inode: &Inode<PuzzleFs>) -> Result<inode::Record<'_>> {
    inode.mount().crew.volume.inode(inode.ino())
}

fn refuse(log: &MountLog, reason: impl Into<MountError>) -> Error {
    let reason = reason.into();
    log.fail(error(reason.errno()), format_args!("{reason}"))
}

fn open_volume(services: &Arc<Services>, options: &Options, log: &MountLog) -> Result<Arc<Volume>> {
    if matches!(options.checks(), Checks::Verity(_)) && !vfs::backing::HAS_VERITY {
        let line = format_args!(
            "digest= needs fs-verity, which this kernel lacks or, as all do before Linux 6.5, keeps \
             from modules; use image_manifest=, or \"puzzlefs mount --fuse\""
        );
        return Err(log.fail(error(Errno::EOPNOTSUPP.0), line));
    }
    let layout = Layout::open(
        options.target().map_err(|reason| refuse(log, reason))?.dir,
        log,
    )?;
    let cache = cache::new()?;
    let sources = Sources {
        store: &layout,
        sha256: &mut &**services,
        zstd: &mut &**services,
        read_file: &mut |path, max_len| store::read_file(log.mounter(), path, max_len),
        cache: &services.modules,
    };
    let host = KernelHost {
        timer: Timer::new()?,
    };
    let keys = KernelKeys(log.mounter());
    let volume = Volume {
        mount: Mount::open_as_used(options, host, sources, &keys)
            .map_err(|reason| refuse(log, reason))?,
        blobs: layout.blobs,
        cache,
        account: MemoryAccount::current(),
        prefetches: Default::default(),
        counters: Default::default(),
        services: services.clone(),
    };
    Ok(Arc::new(volume, GFP_KERNEL_ACCOUNT)?)
}

impl Drop for PuzzleFs {
    fn drop(&mut self) {
        let volume = &self.crew.volume;
        volume.account.charge(|| volume.mount.unmount());
        // A decoder may still be at work for a reader that was killed.
        volume.mount.kill();
    }
}

impl FileSystem for PuzzleFs {
    const NAME: &'static CStr = crate::NAME;
    const MAGIC: u32 = u32::from_be_bytes(*b"PUZL");

    type Global = Global;
    type Options = Options;
    /// A regular file gets its blobs when it is first opened.
    type Node = OnceBox<Disposable<FileBlobs>>;

    fn start() -> Result<Global> {
        Ok(Global {
            services: Arc::new(Services::new()?, GFP_KERNEL)?,
            sysfs_root: Arc::new(sysfs::Root::in_fs(Self::NAME)?, GFP_KERNEL)?,
        })
    }

    fn set_option(
        options: &mut Options,
        key: &[u8],
        value: Option<&[u8]>,
        log: &MountLog,
    ) -> Result {
        options
            .set(key, value)
            .map_err(|reason| refuse(log, reason))
    }

    fn mount(
        Global {
            services,
            sysfs_root,
        }: &Global,
        mut options: Options,
        source: Option<&[u8]>,
        log: &MountLog,
    ) -> Result<(Self, SuperParams)> {
        if let Some(source) = source {
            options
                .set_source(source)
                .map_err(|reason| refuse(log, reason))?;
        }
        let volume = open_volume(services, &options, log)?;
        let params = SuperParams {
            root: ROOT_INO,
            uuid: volume
                .mount
                .image()
                .manifest_digest()
                .0
                .first_chunk()
                .copied()
                .unwrap_or_default(),
            stack_depth: volume.blobs.directory.stack_depth().saturating_add(1),
            readahead: READAHEAD,
            sharing_group: options
                .share_cache()
                .then(|| volume.blobs.directory.identity()),
        };
        let (timed, aged) = (volume.clone(), volume.clone());
        let extension_timer = &volume.mount.host().timer;
        let mount = Self {
            sysfs: None,
            _extension_timer: extension_timer
                .start(move || timed.account.charge(|| timed.mount.run_timers()))?,
            crew: Crew::new(volume.clone())?,
            _cache_timer: (volume.cache.host().timer).start(move || aged.cache.age())?,
            sysfs_root: sysfs_root.clone(),
            options,
        };
        volume.mount.run_timers();
        Ok((mount, params))
    }

    fn attach(&mut self, device: Device) -> Result {
        self.sysfs = Some(sysfs::MountDirectory::new(
            &self.sysfs_root,
            &self.crew.volume,
            device,
        )?);
        Ok(())
    }

    fn detach(&mut self) {
        self.sysfs = None;
    }

    fn options(&self, visit: &mut OptionVisitor<'_>) {
        for (key, value) in self.options.shown() {
            match value {
                Value::Flag => visit(key.as_bytes(), None),
                Value::Text(text) => visit(key.as_bytes(), Some(text)),
            }
        }
    }

    fn statistics(&self) -> Statistics {
        let totals = self.crew.volume.mount.image().totals();
        Statistics {
            bytes: totals.bytes,
            inodes: totals.inodes,
        }
    }

    fn node(&self, ino: u64) -> Result<(Attributes<'_>, Self::Node)> {
        let record = self.crew.volume.mount.image().try_inode(ino, &self.crew)?;
        Ok((inode::attributes(record.ok_or(ENOENT)?), OnceBox::default()))
    }

    fn forget(&self, mut node: Self::Node) {
        // Ours may be the last reference to a blob that was replaced.
        if let Some(blobs) = node.take() {
            self.crew.errands.dispose(blobs);
        }
    }

    fn lookup(dir: &Inode<Self>, name: &[u8]) -> Result<Option<u64>> {
        let child = record(dir)?.try_lookup(name, &dir.mount().crew)?;
        Ok(child.map(|child| child.ino()))
    }

    fn parent(dir: &Inode<Self>) -> Result<u64> {
        Ok(record(dir)?.parent_ino())
    }

    fn read_dir(dir: &Inode<Self>, entries: &mut DirEmitter<'_>) -> Result {
        inode::list(&dir.mount().crew, record(dir)?, entries)
    }

    fn xattrs(inode: &Inode<Self>, visit: &mut XattrVisitor<'_>) -> Result {
        let _ = record(inode)?
            .xattrs()
            .try_for_each(|xattr| visit(xattr.name, xattr.value));
        Ok(())
    }

    fn open(file: &mut OpeningFile<'_, Self>) -> Result {
        let inode = file.inode();
        let Self { crew, options, .. } = inode.mount();
        let volume = &crew.volume;
        policy::authorize(volume, file)?;
        let blobs = match inode.node().get() {
            Some(blobs) => blobs,
            None => match record(inode)? {
                record if record.kind() != FileType::File => return Ok(()),
                record => inode
                    .node()
                    .get_or_make(|| FileBlobs::new(record).map(Disposable::new))?,
            },
        };
        let needs_all = file.is_exec() || options.share_cache();
        if !blobs.are_sound() && (needs_all || blobs.are_kept(record(inode)?)) {
            blobs.find(volume, record(inode)?)?;
        }
        if !options.share_cache() || !blobs.may_be_shared() {
            return Ok(());
        }
        match file.share_pages(|| share::key(crew, record(inode)?, blobs)) {
            // A bad blob fails only the reads that need it. The file keeps pages of its own.
            Err(error) if error == EIO => Ok(()),
            result => result,
        }
    }

    fn is_guarded(&self) -> bool {
        policy::is_guarded(&self.crew.volume)
    }

    fn permit(&self, action: Action<'_>, name: &Dentry, ino: u64) -> Result {
        policy::permit(&self.crew.volume, action, name, ino)
    }

    fn seek(inode: &Inode<Self>, offset: u64, wanted: Region) -> Result<Option<u64>> {
        let (record, blobs) = (record(inode)?, inode.node().get().ok_or(EIO)?);
        Ok(match wanted {
            Region::Data => record.seek_data(&blobs.extents, offset),
            Region::Hole => record.seek_hole(&blobs.extents, offset),
        })
    }

    fn recover(inode: &Inode<Self>) -> bool {
        let (Some(blobs), Ok(record)) = (inode.node().get(), record(inode)) else {
            return false;
        };
        blobs.are_kept(record) && blobs.find(&inode.mount().crew.volume, record).is_ok()
    }

    fn fill(inode: &Inode<Self>, folios: &mut Folios<'_>) -> Result {
        data::fill(
            &inode.mount().crew,
            record(inode)?,
            inode.node().get().ok_or(EIO)?,
            folios,
        )
    }

    fn cached_pages(&self) -> usize {
        self.crew.volume.cache.bytes() / vfs::PAGE_SIZE
    }

    fn release_pages(&self, count: usize) -> usize {
        self.crew
            .volume
            .cache
            .shrink(count.saturating_mul(vfs::PAGE_SIZE))
            / vfs::PAGE_SIZE
    }
}
