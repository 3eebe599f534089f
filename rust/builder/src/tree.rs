//! The file system that is being built. Nodes lie in one vector, so no depth needs recursion.

use std::{
    collections::BTreeMap,
    fs::File,
    ops::{Index, IndexMut},
    path::PathBuf,
};

use puzzlefs_base::Escaped;
use puzzlefs_format::{Device, Stat, check_name, limits};
use puzzlefs_store::Platform;

use crate::{Result, error::invalid, extent::Extent, host_file::HostFile, read::read_document};

/// The place of a node in its tree. Later nodes have higher ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(u32);

impl NodeId {
    pub const ROOT: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

pub type Entries = BTreeMap<Box<[u8]>, NodeId>;
pub type Xattrs = BTreeMap<Vec<u8>, Vec<u8>>;

pub enum Kind {
    Directory(Entries),
    File(Content),
    Symlink(Box<[u8]>),
    CharDevice(Device),
    BlockDevice(Device),
    Fifo,
    Socket,
}

/// Where the bytes of a file are.
pub enum Content {
    Empty,
    /// At the file's own path under [`Tree::host_root`].
    Host(HostFile),
    Extent(Extent),
    #[cfg(feature = "webc")]
    Memory(webc::bytes::Bytes),
}

impl Content {
    pub fn size(&self) -> u64 {
        match self {
            Self::Empty => 0,
            Self::Host(file) => file.size,
            Self::Extent(extent) => extent.size(),
            #[cfg(feature = "webc")]
            Self::Memory(bytes) => bytes.len() as u64,
        }
    }
}

/// The ACLs of a tar entry. One that it lacks is empty.
pub struct TextAcls {
    pub access: Vec<u8>,
    pub default: Vec<u8>,
}

impl TextAcls {
    pub fn len(&self) -> usize {
        self.access.len() + self.default.len()
    }
}

/// An inode.
pub struct Node {
    pub kind: Kind,
    pub stat: Stat,
    pub xattrs: Xattrs,
    /// ACLs that become xattrs once the users and groups of the whole image are known.
    pub text_acls: Option<Box<TextAcls>>,
}

impl Node {
    pub fn new(kind: Kind, stat: Stat) -> Self {
        Self {
            kind,
            stat,
            xattrs: Xattrs::new(),
            text_acls: None,
        }
    }

    /// A node that belongs to root and has no time.
    pub fn plain(kind: Kind, permissions: u16) -> Self {
        let stat = Stat {
            permissions,
            ..Stat::default()
        };
        Self::new(kind, stat)
    }

    /// A directory that the source has no entry for.
    pub fn implied_directory() -> Self {
        Self::plain(Kind::Directory(Entries::new()), 0o755)
    }

    pub fn entries(&self) -> Option<&Entries> {
        match &self.kind {
            Kind::Directory(entries) => Some(entries),
            _ => None,
        }
    }

    pub fn entries_mut(&mut self) -> Option<&mut Entries> {
        match &mut self.kind {
            Kind::Directory(entries) => Some(entries),
            _ => None,
        }
    }

    pub fn is_directory(&self) -> bool {
        self.entries().is_some()
    }
}

/// A tree of nodes. Those that lose their last name stay in the vector, and no walk meets them.
pub struct Tree {
    nodes: Vec<Node>,
    /// The source, if it is a directory.
    pub host_root: PathBuf,
    /// The JSON of the OCI image config.
    pub config: Option<Vec<u8>>,
    pub platform: Option<Platform>,
}

impl Tree {
    pub fn new() -> Self {
        Self {
            nodes: vec![Node::implied_directory()],
            host_root: PathBuf::new(),
            config: None,
            platform: None,
        }
    }

    /// What the next node will be. All present ones are lower.
    pub fn next_id(&self) -> NodeId {
        NodeId(self.nodes.len() as u32)
    }

    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.next_id().0).map(NodeId)
    }

    pub fn child(&self, directory: NodeId, name: &[u8]) -> Option<NodeId> {
        self[directory].entries()?.get(name).copied()
    }

    /// Adds a node, in place of whatever had that name.
    pub fn insert(&mut self, directory: NodeId, name: &[u8], node: Node) -> Result<NodeId> {
        if self.nodes.len() >= limits::MAX_RECORDS {
            return Err(invalid!("more than {} files", limits::MAX_RECORDS));
        }
        let id = self.next_id();
        self.link(directory, name, id)?;
        self.nodes.push(node);
        Ok(id)
    }

    /// Gives a node a name, in place of whatever had it.
    pub fn link(&mut self, directory: NodeId, name: &[u8], id: NodeId) -> Result<()> {
        check_name(name)?;
        let entries = self[directory].entries_mut();
        let entries = entries.ok_or_else(|| invalid!("its parent is not a directory"))?;
        entries.insert(name.into(), id);
        Ok(())
    }

    /// Finds a path, following all symlinks as if the tree were the root file system.
    pub fn resolve(&self, path: &[u8]) -> Option<NodeId> {
        let mut cursor = Cursor::new(path);
        while let Some(name) = cursor.next_name() {
            cursor.enter(self, self.child(cursor.at(), &name)?).ok()?;
        }
        Some(cursor.at())
    }

    /// Finds a clean path, without following a symlink at its end.
    pub fn lookup(&self, path: &[u8]) -> Option<NodeId> {
        match split(path) {
            (_, b"") => Some(NodeId::ROOT),
            (parent, name) => self.child(self.resolve(parent)?, name),
        }
    }

    /// The bytes of a regular file that came from an archive.
    pub fn extent(&self, path: &[u8]) -> Option<&Extent> {
        match &self[self.resolve(path)?].kind {
            Kind::File(Content::Extent(extent)) => Some(extent),
            _ => None,
        }
    }

    /// The content of a small regular file, if it can be read.
    pub fn read_document(&self, path: &str) -> Option<Vec<u8>> {
        match &self[self.resolve(path.as_bytes())?].kind {
            Kind::File(Content::Extent(extent)) => read_document(extent.reader()).ok(),
            Kind::File(Content::Host(_)) => {
                read_document(File::open(self.host_root.join(path)).ok()?).ok()
            }
            _ => None,
        }
    }

    /// Like [`resolve`](Self::resolve), but creates the directories that are missing. They also
    /// replace files that are older than the node `keep_from`.
    pub fn make_directories(&mut self, path: &[u8], keep_from: NodeId) -> Result<NodeId> {
        let mut cursor = Cursor::new(path);
        while let Some(name) = cursor.next_name() {
            let leads_on = |id| matches!(self[id].kind, Kind::Directory(_) | Kind::Symlink(_));
            let id = match self.child(cursor.at(), &name) {
                Some(id) if leads_on(id) => id,
                Some(id) if id >= keep_from => {
                    return Err(invalid!("{} is not a directory", Escaped(&name)));
                }
                _ => self.insert(cursor.at(), &name, Node::implied_directory())?,
            };
            cursor.enter(self, id)?;
        }
        Ok(cursor.at())
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }
}

impl IndexMut<NodeId> for Tree {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.index()]
    }
}

/// A path resolution under way.
struct Cursor {
    /// The nodes from below the root to here.
    trail: Vec<NodeId>,
    /// The rest of the path, backwards, so that a symlink's target can be put before it.
    rest: Vec<u8>,
    symlinks: usize,
}

impl Cursor {
    fn new(path: &[u8]) -> Self {
        Self {
            trail: Vec::new(),
            rest: path.iter().rev().copied().collect(),
            symlinks: 0,
        }
    }

    fn at(&self) -> NodeId {
        self.trail.last().copied().unwrap_or(NodeId::ROOT)
    }

    fn next_name(&mut self) -> Option<Vec<u8>> {
        while !self.rest.is_empty() {
            let bytes = std::iter::from_fn(|| self.rest.pop());
            let name: Vec<u8> = bytes.take_while(|&byte| byte != b'/').collect();
            match &name[..] {
                b"" | b"." => {}
                b".." => drop(self.trail.pop()),
                _ => return Some(name),
            }
        }
        None
    }

    fn enter(&mut self, tree: &Tree, id: NodeId) -> Result<()> {
        let Kind::Symlink(target) = &tree[id].kind else {
            self.trail.push(id);
            return Ok(());
        };
        self.symlinks += 1;
        if self.symlinks > limits::MAX_SYMLINKS {
            return Err(invalid!("its path has too many levels of symlinks"));
        }
        if target.starts_with(b"/") {
            self.trail.clear();
        }
        self.rest.push(b'/');
        self.rest.extend(target.iter().rev());
        Ok(())
    }
}

/// A path from an archive, relative to the root and without `.` or `..`. The root's is empty.
pub fn clean(path: &[u8]) -> Box<[u8]> {
    let mut names = Vec::new();
    for name in path.split(|&byte| byte == b'/') {
        match name {
            b"" | b"." => {}
            b".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names.join(&b'/').into()
}

/// The parent and the name of a clean path.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match path.iter().rposition(|&byte| byte == b'/') {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (b"", path),
    }
}

/// The clean path of a name in a directory.
pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    let slash: &[u8] = if directory.is_empty() { b"" } else { b"/" };
    [directory, slash, name].concat()
}
