//! A node for each name, so that a policy learns the path that was opened.
//!
//! FUSE names a file only by its node. Without a policy that is the inode number. With one, each
//! name of a hard-linked file needs a node of its own. The table holds at most the image's names.

use std::collections::HashMap;
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use fuser::INodeNo;
use puzzlefs_image::ROOT_INO;

#[derive(Default)]
pub struct Names(RwLock<Table>);

#[derive(Default)]
struct Table {
    /// All but the root, from node 2 on.
    names: Vec<Name>,
    nodes: HashMap<(INodeNo, Box<[u8]>), INodeNo>,
}

struct Name {
    parent: INodeNo,
    name: Box<[u8]>,
    ino: u64,
}

const FIRST_NODE: u64 = INodeNo::ROOT.0 + 1;

impl Names {
    /// The node of `name` in `parent`, which leads to inode `ino`.
    pub fn node(&self, parent: INodeNo, name: &[u8], ino: u64) -> INodeNo {
        let mut table = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let Table { names, nodes } = &mut *table;
        *nodes.entry((parent, name.into())).or_insert_with(|| {
            let node = INodeNo(FIRST_NODE + names.len() as u64);
            let name = name.into();
            names.push(Name { parent, name, ino });
            node
        })
    }

    /// The inode number behind a node.
    pub fn ino(&self, node: INodeNo) -> Option<u64> {
        match node {
            INodeNo::ROOT => Some(ROOT_INO),
            _ => Some(self.table().get(node)?.ino),
        }
    }

    /// Writes the path of a node, or of an entry in it, at the end of `buffer`, if it fits.
    pub fn path<'a>(
        &self,
        mut node: INodeNo,
        entry: Option<&[u8]>,
        buffer: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        if node == INodeNo::ROOT && entry.is_none() {
            return Some(b"/");
        }
        let mut start = buffer.len();
        let mut prepend = |name: &[u8]| {
            start = start.checked_sub(name.len() + 1)?;
            buffer[start] = b'/';
            buffer[start + 1..][..name.len()].copy_from_slice(name);
            Some(())
        };
        entry.into_iter().try_for_each(&mut prepend)?;
        let table = self.table();
        while node != INodeNo::ROOT {
            let Name { parent, name, .. } = table.get(node)?;
            prepend(name)?;
            node = *parent;
        }
        Some(&buffer[start..])
    }

    fn table(&self) -> RwLockReadGuard<'_, Table> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    fn get(&self, node: INodeNo) -> Option<&Name> {
        self.names
            .get(usize::try_from(node.0.checked_sub(FIRST_NODE)?).ok()?)
    }
}
