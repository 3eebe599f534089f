//! Upstream's walk: a directory numbers all its children by name, and then its subdirectories
//! follow, each whole. The content of files is joined in the same order.

use puzzlefs_base::Escaped;
use puzzlefs_format::{ROOT_INO, parts::Links};

use crate::{
    Result,
    chunker::Chunker,
    error::{Context, invalid},
    host_file::HostDir,
    limits::MAX_CONTENT_LEN,
    tree::{Content, Kind, NodeId, Tree},
};

/// A node, with the first of its names.
pub struct Visit<'a> {
    pub id: NodeId,
    name: &'a [u8],
    /// The place of its directory in the walk.
    parent: u32,
    /// Which of that directory's entries it is.
    position: u32,
    /// `st_nlink`.
    links: u32,
}

pub struct Walk<'a> {
    pub tree: &'a Tree,
    /// Each reachable node once, by ascending number.
    pub visits: Vec<Visit<'a>>,
    /// The size of all files.
    pub bytes: u64,
    /// By node; 0 for one that is not reachable.
    numbers: Vec<u64>,
}

impl<'a> Walk<'a> {
    pub fn new(tree: &'a Tree) -> Result<Self> {
        let mut numbers = vec![0; tree.next_id().index()];
        numbers[NodeId::ROOT.index()] = ROOT_INO;
        let mut visits = vec![Visit {
            id: NodeId::ROOT,
            name: b"",
            parent: 0,
            position: 0,
            links: 2,
        }];
        let (mut number, mut bytes) = (ROOT_INO, 0_u64);
        let mut pending = vec![0];
        while let Some(parent) = pending.pop() {
            let first_pending = pending.len();
            let entries = tree[visits[parent as usize].id].entries();
            for ((name, &id), position) in entries.into_iter().flatten().zip(0..) {
                // A further name of an inode uses up a number too.
                number += 1;
                if numbers[id.index()] != 0 {
                    let known = numbers[id.index()];
                    let at = visits.partition_point(|it| numbers[it.id.index()] < known);
                    visits[at].links += 1;
                    continue;
                }
                numbers[id.index()] = number;
                let mut links = 1;
                match &tree[id].kind {
                    Kind::Directory(_) => {
                        pending.push(visits.len() as u32);
                        visits[parent as usize].links += 1;
                        links = 2;
                    }
                    Kind::File(content) => bytes = bytes.saturating_add(content.size()),
                    _ => {}
                }
                visits.push(Visit {
                    id,
                    name,
                    parent,
                    position,
                    links,
                });
            }
            pending[first_pending..].reverse();
        }
        if bytes > MAX_CONTENT_LEN {
            let most = MAX_CONTENT_LEN >> 40;
            return Err(invalid!("the files hold more than {most} TiB"));
        }
        Ok(Self {
            tree,
            visits,
            bytes,
            numbers,
        })
    }

    pub fn number(&self, id: NodeId) -> u64 {
        self.numbers[id.index()]
    }

    pub fn links(&self, visit: &Visit<'a>) -> Links {
        let parent = self.number(self.visits[visit.parent as usize].id) as u32;
        Links {
            count: visit.links,
            parent: if visit.id == NodeId::ROOT { 0 } else { parent },
            position: visit.position,
        }
    }

    pub fn path(&self, visit: &Visit<'a>) -> Vec<u8> {
        let upwards = std::iter::successors(Some(visit), |it| self.visits.get(it.parent as usize));
        let below_root = upwards.take_while(|it| it.id != NodeId::ROOT);
        let mut names: Vec<_> = below_root.map(|it| it.name).collect();
        names.reverse();
        names.join(&b'/')
    }

    /// Adds the path of a node to an error.
    pub fn blame<T>(&self, visit: &Visit<'a>, result: Result<T>) -> Result<T> {
        result.or_else(|error| {
            let root = self.tree.host_root.display();
            Err(error).within(format_args!("{root}/{}", Escaped(&self.path(visit))))
        })
    }

    /// Feeds the content of every file to the chunker.
    pub fn copy_content(&self, chunker: &mut Chunker<'_>) -> Result<()> {
        let mut open: Option<(u32, HostDir)> = None;
        let mut copy = |visit: &Visit<'a>| match &self.tree[visit.id].kind {
            Kind::File(Content::Extent(extent)) => extent.copy(chunker),
            #[cfg(feature = "webc")]
            Kind::File(Content::Memory(bytes)) => chunker.feed(&bytes[..], bytes.len() as u64),
            Kind::File(Content::Host(file)) => {
                let directory = match open.take() {
                    Some((parent, directory)) if parent == visit.parent => directory,
                    _ => {
                        let path = self.path(&self.visits[visit.parent as usize]);
                        HostDir::open(&self.tree.host_root, &path)?
                    }
                };
                let (_, directory) = open.insert((visit.parent, directory));
                file.copy(directory, visit.name, chunker)
            }
            _ => Ok(()),
        };
        let mut visits = self.visits.iter();
        visits.try_for_each(|visit| self.blame(visit, copy(visit)))
    }
}
