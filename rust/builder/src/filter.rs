//! What a build leaves out of its source, and whom the rest belongs to.

use std::{collections::BTreeSet, str::FromStr};

use puzzlefs_base::Escaped;

use crate::{
    Error, Observer, Result, acl,
    error::invalid,
    glob::{Glob, Globs},
    tree::{Node, NodeId, Tree, join},
    walk::Walk,
};

const CAPABILITY: &[u8] = b"security.capability";

/// Changes to a source's tree. The default makes none.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Filter {
    /// The paths to leave out, each with all that is below it.
    pub exclude: Globs,
    /// If there are any, all other paths are left out. They have no slash at either end, and the
    /// directories above each must be among them.
    pub only: BTreeSet<Vec<u8>>,
    /// If there are any, only xattrs that match one of these are kept.
    pub include_xattrs: Vec<XattrGlob>,
    /// The xattrs to leave out.
    pub exclude_xattrs: Vec<XattrGlob>,
    /// The owner of every file. It takes effect after the maps.
    pub owner: Option<Owner>,
    /// The users to renumber: owners, those in ACLs, and the root of a capability.
    pub uid_map: IdMap,
    /// The groups to renumber.
    pub gid_map: IdMap,
}

/// A pattern for the whole name of an xattr, such as `user.*`.
#[derive(Clone, Debug)]
pub struct XattrGlob(Glob);

impl XattrGlob {
    fn matches(&self, name: &[u8]) -> bool {
        self.0.matches(&without_slashes(name))
    }
}

/// A slash in an xattr's name separates nothing, and no name has a NUL.
fn without_slashes(name: &[u8]) -> Vec<u8> {
    name.iter()
        .map(|&it| if it == b'/' { 0 } else { it })
        .collect()
}

impl FromStr for XattrGlob {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Glob::new(&without_slashes(text.as_bytes())).map(Self)
    }
}

/// `UID:GID`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    /// The user.
    pub uid: u32,
    /// The group.
    pub gid: u32,
}

impl FromStr for Owner {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let [uid, gid] = numbers(text)
            .filter(|ids| !ids.contains(&acl::NO_ID))
            .ok_or_else(|| {
                invalid!("write UID:GID as two numbers below 4294967295, such as 0:0")
            })?;
        Ok(Self { uid, gid })
    }
}

fn numbers<const N: usize>(text: &str) -> Option<[u32; N]> {
    let all: Option<Vec<_>> = text.split(':').map(|it| it.trim().parse().ok()).collect();
    all?.try_into().ok()
}

/// `IMAGE:SOURCE:COUNT`: so many ids from `SOURCE` on become those from `IMAGE` on. The order is
/// that of `/proc/PID/uid_map`, with the image inside the namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdRange {
    image: u32,
    source: u32,
    count: u32,
}

impl FromStr for IdRange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let [image, source, count] = numbers(text).ok_or_else(|| {
            invalid!("write IMAGE:SOURCE:COUNT as numbers, such as 0:100000:65536")
        })?;
        if count == 0 || image.max(source).checked_add(count).is_none() {
            return Err(invalid!(
                "the range is empty, or ends past the id 4294967294"
            ));
        }
        Ok(Self {
            image,
            source,
            count,
        })
    }
}

/// Ranges of ids that do not overlap.
#[derive(Clone, Debug, Default)]
pub struct IdMap(Vec<IdRange>);

impl IdMap {
    /// Joins ranges.
    ///
    /// # Errors
    ///
    /// If two have an id of the source in common.
    pub fn new(ranges: &[IdRange]) -> Result<Self> {
        let mut ranges = ranges.to_vec();
        ranges.sort_unstable_by_key(|it| it.source);
        match ranges
            .windows(2)
            .find(|it| it[0].source + it[0].count > it[1].source)
        {
            Some(pair) => Err(invalid!("two ranges map the id {}", pair[1].source)),
            None => Ok(Self(ranges)),
        }
    }

    /// Renumbers an id. One that no range has stays, and the lowest such is noted.
    fn apply(&self, id: &mut u32, unmapped: &mut Option<u32>) {
        match self
            .0
            .iter()
            .find(|it| id.wrapping_sub(it.source) < it.count)
        {
            Some(range) => *id = range.image + (*id - range.source),
            None if self.0.is_empty() => {}
            None => *unmapped = Some(unmapped.map_or(*id, |it| it.min(*id))),
        }
    }
}

impl Filter {
    pub(crate) fn apply(&self, tree: &mut Tree, observer: &dyn Observer) -> Result<()> {
        let mut absent = self.only.iter().filter(|path| tree.lookup(path).is_none());
        if let Some(first) = absent.next() {
            let (count, first) = (1 + absent.count(), Escaped(first));
            observer.warn(&format!(
                "the source lacks {count} of the paths to keep, such as /{first}"
            ));
        }
        if !self.exclude.is_empty() || !self.only.is_empty() {
            self.prune(tree);
        }
        let changes_ids = self.owner.is_some() || self.uid_map.0.len() + self.gid_map.0.len() > 0;
        if !changes_ids && self.include_xattrs.is_empty() && self.exclude_xattrs.is_empty() {
            return Ok(());
        }
        let reachable: Vec<_> = Walk::new(tree)?.visits.iter().map(|it| it.id).collect();
        let mut unmapped = [None; 2];
        for id in reachable {
            let node = &mut tree[id];
            node.xattrs.retain(|name, _| self.keeps_xattr(name));
            self.map_ids(node, &mut unmapped);
            if let Some(Owner { uid, gid }) = self.owner {
                (node.stat.uid, node.stat.gid) = (uid, gid);
            }
        }
        for (kind, id) in ["uid", "gid"].into_iter().zip(unmapped) {
            if let Some(id) = id {
                observer.warn(&format!(
                    "no range has the {kind} {id}; such ids stay as they are"
                ));
            }
        }
        Ok(())
    }

    fn prune(&self, tree: &mut Tree) {
        let mut pending = vec![(NodeId::ROOT, Vec::new())];
        while let Some((id, path)) = pending.pop() {
            let mut entries = tree[id]
                .entries_mut()
                .map(std::mem::take)
                .unwrap_or_default();
            entries.retain(|name, &mut child| {
                let (path, is_directory) = (join(&path, name), tree[child].is_directory());
                let stays = !self.exclude.matches(&path, is_directory)
                    && (self.only.is_empty() || self.only.contains(&path));
                pending.extend((stays && is_directory).then_some((child, path)));
                stays
            });
            if let Some(place) = tree[id].entries_mut() {
                *place = entries;
            }
        }
    }

    fn keeps_xattr(&self, name: &[u8]) -> bool {
        let any = |globs: &[XattrGlob]| globs.iter().any(|it| it.matches(name));
        (self.include_xattrs.is_empty() || any(&self.include_xattrs)) && !any(&self.exclude_xattrs)
    }

    fn map_ids(&self, node: &mut Node, [user, group]: &mut [Option<u32>; 2]) {
        self.uid_map.apply(&mut node.stat.uid, user);
        self.gid_map.apply(&mut node.stat.gid, group);
        for (name, value) in &mut node.xattrs {
            if acl::is_acl(name)
                && let Some(mut entries) = acl::decode(value)
            {
                for entry in &mut entries {
                    match entry.tag {
                        acl::USER => self.uid_map.apply(&mut entry.id, user),
                        acl::GROUP => self.gid_map.apply(&mut entry.id, group),
                        _ => {}
                    }
                }
                entries.sort_by_key(|entry| (entry.tag, entry.id));
                *value = acl::encode(&entries);
            } else if name == CAPABILITY && !self.uid_map.0.is_empty() {
                map_capability(value, |root| self.uid_map.apply(root, user));
            }
        }
    }
}

/// Revision 3 ends in the id of the root who may use it. For id 0, Linux stores revision 2.
fn map_capability(value: &mut Vec<u8>, map: impl FnOnce(&mut u32)) {
    let (24, Some(3), Some(bytes)) = (value.len(), value.get(3).copied(), value.last_chunk_mut())
    else {
        return;
    };
    let mut root = u32::from_le_bytes(*bytes);
    map(&mut root);
    *bytes = root.to_le_bytes();
    if root == 0 {
        value[3] = 2;
        value.truncate(20);
    }
}
