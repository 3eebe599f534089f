//! One part of a rootfs, checked without the others.

use crate::dir::compare_names;
use crate::format::capnp::Message;
use crate::format::schema::{Budget, EntryList, LayerIndex, Record, RecordList};
use crate::format::{Error, check_name, relax};
use crate::survey::examine;
use crate::table::{Node, Origin};
use crate::{FileType, ROOT_INO};
use core::ops::Range;
use puzzlefs_base::Vec;

const DISORDER: Error = Error::Malformed("a part's inode numbers do not ascend within its range");

/// Like an open image, it was checked whole, so no view of it fails.
pub(crate) struct Part {
    message: Message,
    pub index: LayerIndex,
    /// By ascending number. In an image that is read in parts, an inode's slot is its number.
    pub nodes: Vec<(u32, Node)>,
}

impl Part {
    /// Takes the part with this place among all, which must have inodes from the first of `numbers`.
    pub fn new(bytes: Vec<u8>, layer: u16, numbers: Range<u64>) -> Result<Self, Error> {
        let message = Message::without_segments(bytes)?;
        let index = LayerIndex::of_part(&message)?;
        let records = RecordList::new(&message, &index);
        let mut budget = Budget::new([&message].into_iter());
        budget.spend_on_records(records.count())?;
        if records.get(0).map(|first| first.ino()) != Some(numbers.start) {
            return Err(DISORDER);
        }
        let mut nodes = Vec::with_capacity(records.count() as usize)?;
        let mut free = numbers;
        for (index, record) in records.iter() {
            if index % 256 == 255 {
                relax()?;
            }
            if !free.contains(&record.ino()) {
                return Err(DISORDER);
            }
            free.start = record.ino().saturating_add(1);
            let node = Node {
                layer,
                index,
                ..node_of(record, &mut budget)?
            };
            nodes.push((record.ino() as u32, node))?;
        }
        Ok(Self {
            message,
            index,
            nodes,
        })
    }

    #[inline]
    pub fn record(&self, index: u32) -> Option<Record<'_>> {
        RecordList::new(&self.message, &self.index).get(index)
    }

    #[inline]
    pub fn node(&self, ino: u32) -> Option<&Node> {
        let at = self.nodes.binary_search_by_key(&ino, |it| it.0).ok()?;
        Some(&self.nodes.get(at)?.1)
    }
}

fn node_of(record: Record<'_>, budget: &mut Budget) -> Result<Node, Error> {
    let mut node = Node::VACANT;
    examine(&mut node, record, &[], budget)?;
    let (ino, links) = (record.ino(), record.links()?);
    let is_directory = node.kind == FileType::Directory;
    if is_directory {
        check_entries(record.entries()?, budget)?;
    }
    // Numbers fall from a directory to its parent, so the way up ends at the root.
    let parent = u64::from(links.parent);
    let (parent, is_sound) = match ino {
        ROOT_INO => (ino, is_directory),
        _ if is_directory => (parent, (ROOT_INO..ino).contains(&parent)),
        _ => (ino, true),
    };
    if !is_sound || links.count == 0 {
        return Err(Error::Malformed("an inode has no place in the tree"));
    }
    Ok(Node {
        origin: Origin::InPart,
        nlink: links.count,
        parent: parent as u32,
        ..node
    })
}

fn check_entries(entries: EntryList<'_>, budget: &mut Budget) -> Result<(), Error> {
    let (mut previous, mut is_plain): (&[u8], _) = (b"", !entries.looks_below());
    for index in 0..entries.count() {
        if index % 1024 == 1023 {
            relax()?;
        }
        let entry = entries.get(index)?;
        budget.spend_on_entry(entry.name)?;
        check_name(entry.name)?;
        is_plain &= entry.ino > ROOT_INO && compare_names(previous, entry.name).is_lt();
        previous = entry.name;
    }
    is_plain.then_some(()).ok_or(Error::Malformed(
        "a directory in a part is not a sorted list of children",
    ))
}
