//! The answers to the kernel's requests.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::Duration;

use fuser::{
    Errno, FileAttr, FileHandle, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};
use puzzlefs_image::{Inode, limits};
use puzzlefs_mount::{Access, Caller};

use crate::Volume;
use crate::attr::{BLOCK_SIZE, attr, kind};
use crate::data::Files;
use crate::names::Names;
use crate::waiters::Waiters;

/// An unlisted xattr that tells root how the image was mounted, which the mount table does not.
pub const SETTINGS_XATTR: &str = "system.puzzlefs.settings";

const FOREVER: Duration = Duration::from_secs(u32::MAX as u64);
/// No node number is ever reused.
const GENERATION: Generation = Generation(0);
/// The kernel's `__FMODE_EXEC`, which it passes among the flags of an open.
const OPEN_TO_EXECUTE: i32 = 0x20;
/// The only kinds of `lseek` that the kernel asks about.
const SEEK_DATA: i32 = 3;
const SEEK_HOLE: i32 = 4;
/// Readahead requests that may be in flight.
const BACKGROUND_REQUESTS: u16 = 64;
/// Those that wait for a remote store must not use up the room of the others.
const REMOTE_BACKGROUND_REQUESTS: u16 = u16::MAX;
/// Reads that wait for a remote store at once.
const WAITING_READS: usize = 32;
/// Beyond the opens that one policy lets wait, so that it is the policy that refuses more.
const WAITING_OPENS: usize = puzzlefs_mount::WAITERS + 32;
/// The size of the largest read, which FUSE derives from that of the largest write.
const LARGEST_REQUEST: u32 = 1 << 20;

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub struct Filesystem {
    volume: Arc<Volume>,
    files: Arc<Files>,
    waiters: Waiters,
    /// Only with a policy that can wait.
    openers: Option<Waiters>,
    /// Only with a policy.
    names: Option<Arc<Names>>,
    check_permissions: bool,
    /// Separated by NUL.
    settings: Vec<u8>,
    /// What the kernel can do.
    capabilities: InitFlags,
}

impl Filesystem {
    pub fn new(
        volume: Arc<Volume>,
        files: Files,
        check_permissions: bool,
        settings: Vec<u8>,
    ) -> Self {
        Self {
            names: volume.mount().has_policy().then(Arc::default),
            openers: (volume.mount().policy_can_wait()).then(|| Waiters::new(WAITING_OPENS)),
            volume,
            files: Arc::new(files),
            waiters: Waiters::new(WAITING_READS),
            check_permissions,
            settings,
            capabilities: InitFlags::empty(),
        }
    }

    fn inode(&self, node: INodeNo) -> Result<Inode<'_>, Errno> {
        let ino = self
            .names
            .as_ref()
            .map_or(Some(node.0), |names| names.ino(node));
        ino.and_then(|ino| self.volume.image().inode(ino))
            .ok_or(Errno::ESTALE)
    }

    fn attr(&self, inode: Inode<'_>) -> FileAttr {
        let mut attr = attr(inode);
        if let Some(ids) = &self.volume.ids {
            (attr.uid, attr.gid) = (ids.user(attr.uid), ids.group(attr.gid));
        }
        attr
    }

    /// Answers an open. `silence` is the capability by which `ENOSYS` means "never ask again".
    fn open_node(&self, open: Open, silence: InitFlags, flags: FopenFlags, reply: ReplyOpen) {
        if self.names.is_none() && self.capabilities.contains(silence) {
            return reply.error(Errno::ENOSYS);
        }
        let Some(openers) = &self.openers else {
            return answer_open(&self.volume, &open, flags, reply);
        };
        let volume = self.volume.clone();
        openers.run(move || answer_open(&volume, &open, flags, reply));
    }
}

/// A directory's entries from `offset` on, dots first, each with the offset of the next.
fn entries(dir: Inode<'_>, offset: u64) -> impl Iterator<Item = (&OsStr, Inode<'_>, u64)> {
    let dots = [(".".as_ref(), dir, 1), ("..".as_ref(), dir.parent(), 2)];
    let stored = dir.entries_from(offset.saturating_sub(2));
    let stored = stored.map(|it| (OsStr::from_bytes(it.name), it.inode, it.offset + 3));
    dots.into_iter().skip(offset.min(2) as usize).chain(stored)
}

fn answer_open(volume: &Volume, open: &Open, flags: FopenFlags, reply: ReplyOpen) {
    match volume.mount().authorize(open) {
        Ok(()) => reply.opened(FileHandle(0), flags | FopenFlags::FOPEN_KEEP_CACHE),
        // The kernel would take `ENOSYS` as leave to skip the policy from now on, and it
        // rejects numbers from 512 up.
        Err(errno) if errno == Errno::ENOSYS.code() || !(1..512).contains(&errno) => {
            reply.error(Errno::EACCES);
        }
        Err(errno) => reply.error(Errno::from_i32(errno)),
    }
}

fn answer_read(
    volume: &Volume,
    files: &Files,
    inode: Inode<'_>,
    (offset, size): (u64, u32),
    reply: ReplyData,
) {
    READ_BUFFER.with_borrow_mut(
        |bytes| match files.read(volume, inode, offset, size, bytes) {
            Ok(()) => reply.data(bytes),
            Err(error) => {
                volume.log_failure(inode, &error);
                reply.error(Errno::from_i32(error.errno()));
            }
        },
    );
}

fn reply_xattr(bytes: &[u8], room: u32, reply: ReplyXattr) {
    match u32::try_from(bytes.len()) {
        Ok(length) if room == 0 => reply.size(length),
        Ok(length) if length <= room => reply.data(bytes),
        _ => reply.error(Errno::ERANGE),
    }
}

/// Evaluates to the inode behind a node, or else replies with an error and returns.
macro_rules! inode {
    ($self:ident, $node:ident, $reply:ident) => {
        match $self.inode($node) {
            Ok(inode) => inode,
            Err(errno) => return $reply.error(errno),
        }
    };
}

impl fuser::Filesystem for Filesystem {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        self.capabilities = config.capabilities();
        let mut wanted = InitFlags::FUSE_PARALLEL_DIROPS | InitFlags::FUSE_CACHE_SYMLINKS;
        wanted.set(InitFlags::FUSE_POSIX_ACL, self.check_permissions);
        // Its replies have one field for both node and inode number.
        wanted.set(InitFlags::FUSE_DO_READDIRPLUS, self.names.is_none());
        let background = match self.volume.is_remote() {
            true => REMOTE_BACKGROUND_REQUESTS,
            false => BACKGROUND_REQUESTS,
        };
        let accepted = config.add_capabilities(wanted & self.capabilities).is_ok()
            && config.set_max_background(background).is_ok()
            && config.set_max_write(LARGEST_REQUEST).is_ok();
        accepted
            .then_some(())
            .ok_or_else(|| io::Error::other("FUSE refused our settings"))
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let dir = inode!(self, parent, reply);
        if name.len() > limits::MAX_NAME_LEN {
            return reply.error(Errno::ENAMETOOLONG);
        }
        let as_node = |node, inode| FileAttr {
            ino: node,
            ..self.attr(inode)
        };
        match (dir.lookup(name.as_bytes()), &self.names) {
            // Node 0 is an absence that the kernel may cache.
            (None, _) => reply.entry(&FOREVER, &as_node(INodeNo(0), dir), GENERATION),
            (Some(child), None) => reply.entry(&FOREVER, &self.attr(child), GENERATION),
            (Some(child), Some(names)) => {
                let node = names.node(parent, name.as_bytes(), child.ino());
                // These attributes expire at once, so that `getattr` gives the true inode number.
                reply.entry_with_ttls(&Duration::ZERO, &FOREVER, &as_node(node, child), GENERATION);
            }
        }
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let inode = inode!(self, node, reply);
        reply.attr(&FOREVER, &self.attr(inode));
    }

    fn readlink(&self, _: &Request, node: INodeNo, reply: ReplyData) {
        match inode!(self, node, reply).link_target() {
            Some(target) => reply.data(target),
            None => reply.error(Errno::EINVAL),
        }
    }

    fn open(&self, request: &Request, node: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let open = Open {
            ino: inode!(self, node, reply).ino(),
            access: if flags.0 & OPEN_TO_EXECUTE == 0 {
                Access::Read
            } else {
                Access::Exec
            },
            names: self.names.clone(),
            node,
            caller: caller(request),
        };
        self.open_node(
            open,
            InitFlags::FUSE_NO_OPEN_SUPPORT,
            FopenFlags::empty(),
            reply,
        );
    }

    fn opendir(&self, request: &Request, node: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let open = Open {
            ino: inode!(self, node, reply).ino(),
            access: Access::Read,
            names: self.names.clone(),
            node,
            caller: caller(request),
        };
        let silence = InitFlags::FUSE_NO_OPENDIR_SUPPORT;
        self.open_node(open, silence, FopenFlags::FOPEN_CACHE_DIR, reply);
    }

    fn read(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let inode = inode!(self, node, reply);
        if !self.files.must_wait(&self.volume, inode, offset, size) {
            return answer_read(&self.volume, &self.files, inode, (offset, size), reply);
        }
        let (volume, files, ino) = (self.volume.clone(), self.files.clone(), inode.ino());
        self.waiters.run(move || match volume.image().inode(ino) {
            Some(inode) => answer_read(&volume, &files, inode, (offset, size), reply),
            None => reply.error(Errno::ESTALE),
        });
    }

    fn lseek(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let inode = inode!(self, node, reply);
        let Ok(extents) = self.files.extents(inode) else {
            return reply.error(Errno::ENOMEM);
        };
        // A negative offset is past the end, as on other file systems.
        let found = match whence {
            SEEK_DATA => inode.seek_data(&extents, offset.cast_unsigned()),
            SEEK_HOLE => inode.seek_hole(&extents, offset.cast_unsigned()),
            _ => return reply.error(Errno::EINVAL),
        };
        match found {
            Some(position) => reply.offset(position.cast_signed()),
            None => reply.error(Errno::ENXIO),
        }
    }

    /// There is never anything to flush, and `ENOSYS` stops the kernel from asking.
    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.error(Errno::ENOSYS);
    }

    fn readdir(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        for (name, inode, next) in entries(inode!(self, node, reply), offset) {
            if reply.add(INodeNo(inode.ino()), next, kind(inode.kind()), name) {
                break;
            }
        }
        reply.ok();
    }

    fn readdirplus(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        for (name, inode, next) in entries(inode!(self, node, reply), offset) {
            if reply.add(
                INodeNo(inode.ino()),
                next,
                name,
                &FOREVER,
                &self.attr(inode),
                GENERATION,
            ) {
                break;
            }
        }
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let totals = self.volume.image().totals();
        let blocks = totals.bytes.div_ceil(BLOCK_SIZE.into());
        let longest_name = limits::MAX_NAME_LEN as u32;
        reply.statfs(
            blocks,
            0,
            0,
            totals.inodes,
            0,
            BLOCK_SIZE,
            longest_name,
            BLOCK_SIZE,
        );
    }

    fn getxattr(
        &self,
        request: &Request,
        node: INodeNo,
        name: &OsStr,
        room: u32,
        reply: ReplyXattr,
    ) {
        if name == SETTINGS_XATTR && request.uid() == Some(0) {
            return reply_xattr(&self.settings, room, reply);
        }
        match inode!(self, node, reply).xattr(name.as_bytes()) {
            Some(value) if let Some(ids) = &self.volume.ids => {
                reply_xattr(&ids.xattr(name.as_bytes(), value), room, reply);
            }
            Some(value) => reply_xattr(value, room, reply),
            None => reply.error(Errno::ENODATA),
        }
    }

    fn listxattr(&self, request: &Request, node: INodeNo, room: u32, reply: ReplyXattr) {
        let mut list = Vec::new();
        for xattr in inode!(self, node, reply).xattrs() {
            // The kernel guards the values of these, and leaves the names to us.
            if request.uid() == Some(0) || !xattr.name.starts_with(b"trusted.") {
                list.extend(xattr.name);
                list.push(0);
            }
        }
        reply_xattr(&list, room, reply);
    }
}

fn caller(request: &Request) -> Caller {
    // Ids are absent only on idmapped mounts, which we do not offer.
    Caller {
        uid: request.uid().unwrap_or(u32::MAX),
        gid: request.gid().unwrap_or(u32::MAX),
        pid: request.pid(),
    }
}

/// An open, as a policy sees it.
struct Open {
    ino: u64,
    access: Access,
    names: Option<Arc<Names>>,
    node: INodeNo,
    caller: Caller,
}

impl puzzlefs_mount::Request for Open {
    fn access(&self) -> Access {
        self.access
    }

    fn ino(&self) -> u64 {
        self.ino
    }

    fn caller(&self) -> Caller {
        self.caller
    }

    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        self.names.as_ref()?.path(self.node, buffer)
    }
}
