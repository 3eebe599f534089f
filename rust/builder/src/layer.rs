//! Applying the entries of an archive to a tree.

mod stacked;

use std::{cell::LazyCell, collections::HashSet, io::Read};

use puzzlefs_base::Escaped;
use puzzlefs_store::from_json;

use crate::{
    Options, Result,
    admit::Rules,
    error::{Context, invalid},
    origin,
    tar::{self, End, Entry, Input, Item},
    tree::{Kind, Node, NodeId, Tree, split},
};

pub use stacked::{BuiltLayer, build_layer, measure_layer};

const WHITEOUT: &[u8] = b".wh.";
const OPAQUE: &[u8] = b".wh..wh..opq";
/// Where layers that were made on aufs keep the first name of linked files.
const AUFS_LINKS: &[u8] = b".wh..wh.plnk";

/// Reads an archive to the end of its input. Returns how it ended, and the root's comment.
fn read_entries(
    input: &mut dyn Input,
    options: &Options<'_>,
    mut take: impl FnMut(Entry) -> Result<()>,
) -> Result<(End, Option<Vec<u8>>)> {
    let mut rules = Rules::new(options);
    let mut reader = tar::Reader::new(input);
    while let Some(mut entry) = reader.next()? {
        if let Item::Node(node) = &mut entry.item {
            rules
                .admit(node, &entry.path)
                .within(Escaped(&entry.path))?;
        }
        take(entry)?;
    }
    let outcome = (reader.end(), reader.take_root_comment());
    // A compressed stream has its checksum at the very end.
    if !is_all_zeros(input)? {
        options
            .observer
            .warn("data after the end of the archive is left out");
    }
    input.finish()?;
    Ok(outcome)
}

fn is_all_zeros(input: &mut dyn Read) -> Result<bool> {
    let (mut buffer, mut all_zeros) = (Vec::new(), true);
    while input.take(64 << 10).read_to_end(&mut buffer)? > 0 {
        all_zeros &= buffer.drain(..).all(|byte| byte == 0);
    }
    Ok(all_zeros)
}

/// Reads an archive that is a whole file system, in which `.wh.` names mean nothing.
///
/// Only one that `is_at_rest` in a file may lack its end marker: no digest vouches for a stream,
/// and the writer of a pipe may have died.
pub fn read_archive(
    input: &mut dyn Input,
    is_at_rest: bool,
    options: &Options<'_>,
) -> Result<Tree> {
    let mut tree = Tree::new();
    let (end, comment) = read_entries(input, options, |entry| {
        add(&mut tree, entry, NodeId::ROOT, None)
    })?;
    match end {
        End::Marker => {}
        End::BetweenEntries if is_at_rest => {
            (options.observer).warn("the archive has no end marker, so it may be incomplete");
        }
        _ => {
            return Err(invalid!(
                "the archive is empty or cut short: it has no end marker"
            ));
        }
    }
    tree.config = comment.and_then(|it| origin::config_in_comment(&it));
    tree.platform = tree.config.as_ref().and_then(|it| from_json(it).ok());
    Ok(tree)
}

/// A layer of a container image.
#[derive(Default)]
pub struct Layer {
    whiteouts: Vec<Box<[u8]>>,
    entries: Vec<Entry>,
}

impl Layer {
    pub fn read(input: &mut dyn Input, options: &Options<'_>) -> Result<Self> {
        let mut layer = Self::default();
        read_entries(input, options, |entry| {
            if split(&entry.path).1.starts_with(WHITEOUT) {
                layer.whiteouts.push(entry.path);
            } else {
                layer.entries.push(entry);
            }
            Ok(())
        })?;
        Ok(layer)
    }

    /// Whiteouts go first, so that they affect only lower layers, wherever they stand.
    pub fn apply(self, tree: &mut Tree) -> Result<()> {
        // A layer may link to a lower file whose old name it removes.
        let lower_target = |entry: &Entry| match &entry.item {
            Item::HardLink(target) => tree.lookup(target),
            Item::Node(_) => None,
        };
        let lower_targets: Vec<_> = self.entries.iter().map(lower_target).collect();
        for (directory, name) in self.find_whiteouts(tree) {
            match tree[directory].entries_mut() {
                Some(entries) if name == OPAQUE => entries.clear(),
                Some(entries) => drop(entries.remove(&name[WHITEOUT.len()..])),
                None => {}
            }
        }
        let first = tree.next_id();
        for (entry, lower_target) in self.entries.into_iter().zip(lower_targets) {
            add(tree, entry, first, lower_target)?;
        }
        if let Some(entries) = tree[NodeId::ROOT].entries_mut() {
            entries.remove(AUFS_LINKS);
        }
        Ok(())
    }

    /// The lower directory and the name of each whiteout.
    ///
    /// One whose path leads through a symlink that this layer replaces or removes is about the
    /// directory that takes the symlink's place, and must not harm the symlink's target.
    fn find_whiteouts(&self, tree: &Tree) -> Vec<(NodeId, &[u8])> {
        let redefined = LazyCell::new(|| {
            let removed = self.whiteouts.iter().map(|path| split(path));
            let removed = removed.map(|(parent, name)| (parent, &name[WHITEOUT.len()..]));
            let added = self.entries.iter().map(|entry| split(&entry.path));
            added.chain(removed).collect::<HashSet<_>>()
        });
        let find_directory = |path: &[u8]| {
            let (mut id, mut end) = (NodeId::ROOT, 0);
            for name in path.split(|&byte| byte == b'/').filter(|it| !it.is_empty()) {
                end += usize::from(end > 0) + name.len();
                id = tree.child(id, name)?;
                if matches!(tree[id].kind, Kind::Symlink(_)) {
                    let (parent, _) = split(&path[..end]);
                    let hides_all = &OPAQUE[WHITEOUT.len()..];
                    if redefined.contains(&(parent, name))
                        || redefined.contains(&(parent, hides_all))
                    {
                        return None;
                    }
                    id = tree.resolve(&path[..end])?;
                }
            }
            Some(id)
        };
        let whiteouts = self.whiteouts.iter().map(|path| split(path));
        whiteouts
            .filter_map(|(parent, name)| Some((find_directory(parent)?, name)))
            .collect()
    }
}

/// Adds an entry. Nodes from `first` on are of its own layer.
pub fn add(
    tree: &mut Tree,
    entry: Entry,
    first: NodeId,
    lower_target: Option<NodeId>,
) -> Result<()> {
    let (parent, name) = split(&entry.path);
    let place = || match entry.item {
        Item::Node(node) => {
            let directory = tree.make_directories(parent, first)?;
            match tree.child(directory, name) {
                Some(old) if node.is_directory() && tree[old].is_directory() => {
                    restate(tree, old, node);
                }
                _ if !name.is_empty() => drop(tree.insert(directory, name, node)?),
                _ if node.is_directory() => restate(tree, NodeId::ROOT, node),
                _ => return Err(invalid!("the root is not a directory")),
            }
            Ok(())
        }
        Item::HardLink(target) => match (tree.lookup(&target).or(lower_target), Escaped(&target)) {
            (None, target) => Err(invalid!(
                "it is a hard link to {target}, which does not exist"
            )),
            (Some(id), target) if tree[id].is_directory() => {
                Err(invalid!("it is a hard link to the directory /{target}"))
            }
            (Some(id), _) => {
                let directory = tree.make_directories(parent, first)?;
                tree.link(directory, name, id)
            }
        },
    };
    place().within(format_args!("/{}", Escaped(&entry.path)))
}

/// Gives a directory new attributes. It keeps its entries.
fn restate(tree: &mut Tree, id: NodeId, mut node: Node) {
    std::mem::swap(&mut node.kind, &mut tree[id].kind);
    tree[id] = node;
}
