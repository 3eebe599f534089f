//! Reading a directory of this machine.

use std::{collections::HashMap, ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

use puzzlefs_format::{Device, Stat};
use puzzlefs_store::Store;
use rustix::{
    fs::{self, AtFlags, FileType},
    io::Errno,
};

use crate::{
    Options, Result,
    admit::Rules,
    error::{Context, invalid},
    glob::Globs,
    host_file::{HostDir, HostFile, mtime},
    limits::MAX_XATTR_LIST_LEN,
    tree::{Content, Entries, Kind, Node, NodeId, Tree, Xattrs, join},
};

/// The `statfs` types of proc, sysfs, devpts, cgroup and cgroup2, whose files are not data.
const KERNEL_FILE_SYSTEMS: [u32; 5] = [0x9fa0, 0x6265_6572, 0x1cd1, 0x27_e0eb, 0x6367_7270];

/// A device and an inode number.
type Identity = (u64, u64);

fn identity(stat: &fs::Stat) -> Identity {
    (stat.st_dev as _, stat.st_ino as _)
}

/// Whether both paths lead to the same file.
pub fn is_same(a: &Path, b: &Path) -> bool {
    matches!((fs::stat(a), fs::stat(b)), (Ok(a), Ok(b)) if identity(&a) == identity(&b))
}

struct Scan<'a> {
    tree: Tree,
    options: &'a Options<'a>,
    rules: Rules<'a>,
    excluded: &'a Globs,
    /// The directories that the build writes to.
    outputs: [Identity; 2],
    root_device: u64,
    linked: HashMap<Identity, NodeId>,
    /// Directories to list, with their paths below the root.
    pending: Vec<(NodeId, Vec<u8>)>,
    buffer: Vec<u8>,
}

/// Reads all the metadata under `root`, without entering what is excluded.
pub fn scan(root: &Path, store: &Store, excluded: &Globs, options: &Options<'_>) -> Result<Tree> {
    let top = HostDir::open(root, b"").within(root.display())?;
    let stat = fs::fstat(&top.fd)?;
    let mut scan = Scan {
        tree: Tree::new(),
        options,
        rules: Rules::new(options),
        excluded,
        outputs: [
            identity(&fs::stat(store.dir())?),
            identity(&fs::stat(store.blob_dir())?),
        ],
        root_device: identity(&stat).0,
        linked: HashMap::new(),
        pending: vec![(NodeId::ROOT, Vec::new())],
        buffer: vec![0; MAX_XATTR_LIST_LEN],
    };
    scan.tree.host_root = root.components().collect();
    scan.tree[NodeId::ROOT] = scan.read_node(&top, b".", &stat).within(root.display())?;
    while let Some((id, path)) = scan.pending.pop() {
        scan.list(root, id, &path)?;
    }
    Ok(scan.tree)
}

impl Scan<'_> {
    fn list(&mut self, root: &Path, id: NodeId, path: &[u8]) -> Result<()> {
        let shown = root.join(OsStr::from_bytes(path));
        let directory = HostDir::open(root, path).within(shown.display())?;
        if self.stays_empty(&directory).within(shown.display())? {
            return Ok(());
        }
        for name in directory.names().within(shown.display())? {
            if let Err(error) = self.add(&directory, id, path, &name) {
                return Err(error).within(shown.join(OsStr::from_bytes(&name)).display());
            }
        }
        Ok(())
    }

    fn stays_empty(&self, directory: &HostDir) -> Result<bool> {
        if identity(&fs::fstat(&directory.fd)?).0 == self.root_device {
            return Ok(false);
        }
        if self.options.one_file_system {
            return Ok(true);
        }
        let is_kernels = KERNEL_FILE_SYSTEMS.contains(&(fs::fstatfs(&directory.fd)?.f_type as _));
        if is_kernels {
            let path = directory.path.display();
            let message =
                format!("{path} stays empty: a file system of the kernel is mounted there");
            self.options.observer.warn(&message);
        }
        Ok(is_kernels)
    }

    fn add(&mut self, directory: &HostDir, parent: NodeId, path: &[u8], name: &[u8]) -> Result<()> {
        let path = join(path, name);
        let stat = fs::statat(&directory.fd, name, AtFlags::SYMLINK_NOFOLLOW);
        let is_directory = stat.is_ok_and(|it| FileType::from_raw_mode(it.st_mode).is_dir());
        if self.excluded.matches(&path, is_directory) {
            return Ok(());
        }
        let stat = stat?;
        if self.outputs.contains(&identity(&stat)) {
            let path = directory.path.join(OsStr::from_bytes(name));
            let message = format!("{} is left out: the image goes there", path.display());
            self.options.observer.warn(&message);
            return Ok(());
        }
        if let Some(&id) = self.linked.get(&identity(&stat)) {
            return self.tree.link(parent, name, id);
        }
        let node = self.read_node(directory, name, &stat)?;
        let id = self.tree.insert(parent, name, node)?;
        if self.tree[id].is_directory() {
            self.pending.push((id, path));
        } else if stat.st_nlink != 1 {
            self.linked.insert(identity(&stat), id);
        }
        Ok(())
    }

    fn read_node(&mut self, directory: &HostDir, name: &[u8], stat: &fs::Stat) -> Result<Node> {
        let device = Device {
            major: fs::major(stat.st_rdev as _),
            minor: fs::minor(stat.st_rdev as _),
        };
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile if stat.st_size == 0 => Kind::File(Content::Empty),
            FileType::RegularFile => Kind::File(Content::Host(HostFile::new(stat))),
            FileType::Directory => Kind::Directory(Entries::new()),
            FileType::Symlink => {
                Kind::Symlink(fs::readlinkat(&directory.fd, name, [])?.as_bytes().into())
            }
            FileType::CharacterDevice => Kind::CharDevice(device),
            FileType::BlockDevice => Kind::BlockDevice(device),
            FileType::Fifo => Kind::Fifo,
            FileType::Socket => Kind::Socket,
            FileType::Unknown => return Err(invalid!("its type is unknown")),
        };
        let stat = Stat {
            permissions: (stat.st_mode & 0o7777) as u16,
            uid: stat.st_uid,
            gid: stat.st_gid,
            mtime: mtime(stat),
        };
        let path = directory.short_path(name);
        let mut node = Node::new(kind, stat);
        node.xattrs = self.read_xattrs(&path).within("cannot read its xattrs")?;
        self.rules.admit(&mut node, path.as_os_str().as_bytes())?;
        Ok(node)
    }

    fn read_xattrs(&mut self, path: &Path) -> Result<Xattrs> {
        let mut xattrs = Xattrs::new();
        // Asking for the size first spares the kernel a large buffer for the many that have none.
        let names = match fs::llistxattr_query(path) {
            Ok(0) | Err(Errno::NOTSUP) => return Ok(xattrs),
            _ => {
                fs::llistxattr(path, &mut self.buffer[..]).map(|len| self.buffer[..len].to_vec())?
            }
        };
        for name in names.split(|&byte| byte == 0).filter(|it| !it.is_empty()) {
            match fs::lgetxattr(path, name, &mut self.buffer[..]) {
                Ok(len) => drop(xattrs.insert(name.to_vec(), self.buffer[..len].to_vec())),
                Err(Errno::NODATA) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(xattrs)
    }
}
