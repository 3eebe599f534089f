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
use puzzlefs_mount::{Access, Operation};

use crate::Volume;
use crate::attr::{BLOCK_SIZE, attr, kind};
use crate::caller::Asker;
use crate::control::Order;
use crate::data::Files;
use crate::guard::{Guard, Inquiry};
use crate::waiters::Waiters;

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
/// The size of the largest read, which FUSE derives from that of the largest write.
const LARGEST_REQUEST: u32 = 1 << 20;

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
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

pub struct Filesystem {
    volume: Arc<Volume>,
    files: Arc<Files>,
    waiters: Waiters,
    guard: Option<Arc<Guard>>,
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
            guard: (volume.mount().has_policy()).then(|| Arc::new(Guard::new(volume.clone()))),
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
            .guard
            .as_ref()
            .map_or(Some(node.0), |guard| guard.names.ino(node));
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

    /// The guard, if a policy may ask about this.
    fn guard_of(&self, operation: Operation) -> Option<&Arc<Guard>> {
        let is_asked = |_: &_| self.volume.mount().asks_about(operation);
        self.guard.as_ref().filter(is_asked)
    }

    /// Has `answer` reply with the verdict on reading `ino`, which is `node` or its entry `name`.
    /// Leave comes with the time for which the kernel may cache it.
    fn permit(
        &self,
        request: &Request,
        operation: Operation,
        (node, name, ino): (INodeNo, &[u8], u64),
        answer: impl FnOnce(Result<Duration, Errno>) + Send + 'static,
    ) {
        let Some(guard) = self.guard_of(operation) else {
            return answer(Ok(FOREVER));
        };
        let name = name.to_vec();
        guard.run(request, node, move |inquiry| {
            let verdict = inquiry.about(operation, &name, ino).ask();
            answer(verdict.map(|()| Duration::ZERO));
        });
    }

    /// Answers an open. `silence` is the capability by which `ENOSYS` means "never ask again".
    fn open_node(
        &self,
        request: &Request,
        (node, access): (INodeNo, Access),
        silence: InitFlags,
        flags: FopenFlags,
        reply: ReplyOpen,
    ) {
        let ino = inode!(self, node, reply).ino();
        let Some(guard) = &self.guard else {
            return match self.capabilities.contains(silence) {
                true => reply.error(Errno::ENOSYS),
                false => reply.opened(FileHandle(0), flags),
            };
        };
        guard.run(request, node, move |inquiry| {
            match inquiry.about(Operation::Open, &[], ino).with(access).ask() {
                Ok(()) => reply.opened(FileHandle(0), flags),
                Err(errno) => reply.error(errno),
            }
        });
    }
}

/// A directory's entries from `offset` on, dots first, each with the offset of the next.
fn entries(dir: Inode<'_>, offset: u64) -> impl Iterator<Item = (&OsStr, Inode<'_>, u64)> {
    let dots = [(".".as_ref(), dir, 1), ("..".as_ref(), dir.parent(), 2)];
    let stored = dir.entries_from(offset.saturating_sub(2));
    let stored = stored.map(|it| (OsStr::from_bytes(it.name), it.inode, it.offset + 3));
    dots.into_iter().skip(offset.min(2) as usize).chain(stored)
}

/// Whether a list may show `name`. Without an inquiry it shows all.
fn is_shown(
    inquiry: Option<&Inquiry<'_>>,
    operation: Operation,
    name: &[u8],
    ino: u64,
) -> Result<bool, Errno> {
    inquiry.map_or(Ok(true), |it| it.about(operation, name, ino).is_shown())
}

fn answer_readdir(
    dir: Inode<'_>,
    offset: u64,
    inquiry: Option<&Inquiry<'_>>,
    mut reply: ReplyDirectory,
) {
    for (name, inode, next) in entries(dir, offset) {
        let unless_dots = inquiry.filter(|_| next > 2);
        match is_shown(unless_dots, Operation::List, name.as_bytes(), inode.ino()) {
            Ok(true) if reply.add(INodeNo(inode.ino()), next, kind(inode.kind()), name) => break,
            Ok(_) => {}
            Err(errno) => return reply.error(errno),
        }
    }
    reply.ok();
}

fn answer_listxattr(
    inode: Inode<'_>,
    (is_root, room): (bool, u32),
    inquiry: Option<&Inquiry<'_>>,
    reply: ReplyXattr,
) {
    let mut list = Vec::new();
    // The kernel guards the values of these, and leaves the names to us.
    for xattr in (inode.xattrs()).filter(|it| is_root || !it.name.starts_with(b"trusted.")) {
        match is_shown(inquiry, Operation::Xattr, xattr.name, inode.ino()) {
            Ok(true) => list.extend(xattr.name.iter().chain(&[0])),
            Ok(false) => {}
            Err(errno) => return reply.error(errno),
        }
    }
    reply_xattr(&list, room, reply);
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

impl fuser::Filesystem for Filesystem {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        self.capabilities = config.capabilities();
        let mut wanted = InitFlags::FUSE_PARALLEL_DIROPS;
        wanted.set(InitFlags::FUSE_POSIX_ACL, self.check_permissions);
        // Its replies have one field for both node and inode number.
        wanted.set(InitFlags::FUSE_DO_READDIRPLUS, self.guard.is_none());
        wanted.set(
            InitFlags::FUSE_CACHE_SYMLINKS,
            self.guard_of(Operation::ReadLink).is_none(),
        );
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

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let dir = inode!(self, parent, reply);
        if name.len() > limits::MAX_NAME_LEN {
            return reply.error(Errno::ENAMETOOLONG);
        }
        let as_node = |node, inode| FileAttr {
            ino: node,
            ..self.attr(inode)
        };
        match (dir.lookup(name.as_bytes()), &self.guard) {
            // Node 0 is an absence that the kernel may cache.
            (None, _) => reply.entry(&FOREVER, &as_node(INodeNo(0), dir), GENERATION),
            (Some(child), None) => reply.entry(&FOREVER, &self.attr(child), GENERATION),
            (Some(child), Some(guard)) => {
                let (name, ino) = (name.as_bytes(), child.ino());
                let attr = as_node(guard.names.node(parent, name, ino), child);
                self.permit(
                    request,
                    Operation::Lookup,
                    (parent, name, ino),
                    move |verdict| match verdict {
                        // The attributes expire at once, so that `getattr` gives the true inode number.
                        Ok(ttl) => reply.entry_with_ttls(&Duration::ZERO, &ttl, &attr, GENERATION),
                        Err(errno) => reply.error(errno),
                    },
                );
            }
        }
    }

    fn getattr(&self, request: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let attr = self.attr(inode!(self, node, reply));
        let answer = move |verdict| match verdict {
            Ok(ttl) => reply.attr(&ttl, &attr),
            Err(errno) => reply.error(errno),
        };
        self.permit(request, Operation::Stat, (node, &[], attr.ino.0), answer);
    }

    fn readlink(&self, request: &Request, node: INodeNo, reply: ReplyData) {
        let inode = inode!(self, node, reply);
        let Some(target) = inode.link_target().map(Vec::from) else {
            return reply.error(Errno::EINVAL);
        };
        let answer = move |verdict| match verdict {
            Ok(_) => reply.data(&target),
            Err(errno) => reply.error(errno),
        };
        self.permit(
            request,
            Operation::ReadLink,
            (node, &[], inode.ino()),
            answer,
        );
    }

    fn open(&self, request: &Request, node: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let access = match flags.0 & OPEN_TO_EXECUTE {
            0 => Access::Read,
            _ => Access::Exec,
        };
        let (silence, flags) = (
            InitFlags::FUSE_NO_OPEN_SUPPORT,
            FopenFlags::FOPEN_KEEP_CACHE,
        );
        self.open_node(request, (node, access), silence, flags, reply);
    }

    fn opendir(&self, request: &Request, node: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let flags = match self.guard_of(Operation::List) {
            Some(_) => FopenFlags::empty(),
            None => FopenFlags::FOPEN_CACHE_DIR | FopenFlags::FOPEN_KEEP_CACHE,
        };
        let silence = InitFlags::FUSE_NO_OPENDIR_SUPPORT;
        self.open_node(request, (node, Access::Read), silence, flags, reply);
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
        request: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        reply: ReplyDirectory,
    ) {
        let dir = inode!(self, node, reply);
        let Some(guard) = self.guard_of(Operation::List) else {
            return answer_readdir(dir, offset, None, reply);
        };
        let ino = dir.ino();
        guard.run(request, node, move |it| {
            match it.volume.image().inode(ino) {
                Some(dir) => answer_readdir(dir, offset, Some(it), reply),
                None => reply.error(Errno::ESTALE),
            }
        });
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
        let order = name.to_str().and_then(Order::named);
        if let Some(order) = order.filter(|_| Asker::of(request).is_operator()) {
            return match order.obey(&self.volume, &self.settings, room) {
                Ok(value) => reply_xattr(&value, room, reply),
                Err(errno) => reply.error(errno),
            };
        }
        let (inode, name) = (inode!(self, node, reply), name.as_bytes());
        let value: Vec<u8> = match inode.xattr(name) {
            Some(value) if let Some(ids) = &self.volume.ids => ids.xattr(name, value).into(),
            Some(value) => value.into(),
            None => return reply.error(Errno::ENODATA),
        };
        let answer = move |verdict| match verdict {
            Ok(_) => reply_xattr(&value, room, reply),
            Err(errno) => reply.error(errno),
        };
        self.permit(request, Operation::Xattr, (node, name, inode.ino()), answer);
    }

    fn listxattr(&self, request: &Request, node: INodeNo, room: u32, reply: ReplyXattr) {
        let (inode, wish) = (inode!(self, node, reply), (request.uid() == Some(0), room));
        let Some(guard) = self.guard_of(Operation::Xattr) else {
            return answer_listxattr(inode, wish, None, reply);
        };
        let ino = inode.ino();
        guard.run(request, node, move |it| {
            match it.volume.image().inode(ino) {
                Some(inode) => answer_listxattr(inode, wish, Some(it), reply),
                None => reply.error(Errno::ESTALE),
            }
        });
    }
}
