//! The one pass over the metadata that opening makes.
//!
//! It goes from the root through every directory, and checks each inode when it first meets it.
//! What comes out is a tree: each directory has one name, and every name is valid and unique.

use crate::dir::{Link, Listings, Name, compare_names};
use crate::format::relax;
use crate::format::schema::{Budget, Entry, EntryList, Record};
use crate::format::{Error, check_name};
use crate::image::Source;
use crate::table::{HOLE_UNIT, Layers, Node, Origin, Table};
use crate::{Extension, FileType, Image, ROOT_INO, Totals, sort};
use puzzlefs_base::Vec;

/// What `stat` shows as the size of a directory.
const DIRECTORY_SIZE: u64 = 4096;
/// The slot of a deleted entry, while a listing is rebuilt.
const DELETED: u32 = u32::MAX;
const NO_ROOT: Error = Error::Malformed("inode 1 is not a directory");

pub(crate) fn survey(source: Source, layers: Layers) -> Result<Image, crate::Error> {
    let mut budget = layers.budget();
    let mut survey = Survey {
        table: Table::new(&layers, &mut budget)?,
        layers: &layers,
        extensions: &source.extensions,
        budget,
        listings: Listings::default(),
        pending: Vec::new(),
        totals: Totals::default(),
    };
    survey.run()?;
    let Survey {
        table,
        listings,
        totals,
        ..
    } = survey;
    Ok(Image {
        source,
        layers,
        table,
        listings,
        generated: Vec::new(),
        parts: None,
        totals,
    })
}

struct Survey<'a> {
    layers: &'a Layers,
    extensions: &'a [Extension],
    budget: Budget,
    table: Table,
    listings: Listings,
    /// Directories that were met and not yet listed.
    pending: Vec<u32>,
    totals: Totals,
}

impl<'a> Survey<'a> {
    fn run(&mut self) -> Result<(), Error> {
        let root = self.live_slot(ROOT_INO).ok_or(NO_ROOT)?;
        self.link(root, root)?;
        // The root is not its own subdirectory.
        let node = self.table.node_mut(root);
        let node = node.filter(|node| node.kind == FileType::Directory);
        node.ok_or(NO_ROOT)?.nlink = 2;
        while let Some(directory) = self.pending.pop() {
            relax()?;
            self.list(directory)?;
        }
        self.listings.sort();
        Ok(())
    }

    #[inline]
    fn live_slot(&self, ino: u64) -> Option<u32> {
        let slot = self.table.slot(ino)?;
        (self.table.node(slot)?.origin == Origin::Stored).then_some(slot)
    }

    fn list(&mut self, directory: u32) -> Result<(), Error> {
        let node = *self.table.node(directory).ok_or(NO_ROOT)?;
        let record = self.layers.record(node.layer, node.index).ok_or(NO_ROOT)?;
        let entries = record.entries()?;
        if self.check_entries(entries)? && !entries.looks_below() {
            for ino in entries.numbers() {
                let slot = self.table.slot(ino).unwrap_or(DELETED);
                self.link(directory, slot)?;
            }
            return Ok(());
        }

        let mut links = self.merge(node.layer, record)?;
        for link in &mut links {
            if !self.link(directory, link.slot)? {
                link.slot = DELETED;
            }
        }
        sort::retain(&mut links, |link| link.slot != DELETED);
        Ok(self.listings.push(directory, links)?)
    }

    /// Checks the names, and says whether the list can be used as it is stored.
    fn check_entries(&mut self, entries: EntryList<'a>) -> Result<bool, Error> {
        let mut usable = true;
        let mut previous: &[u8] = b"";
        for index in 0..entries.count() {
            if index % 1024 == 1023 {
                relax()?;
            }
            let entry = entries.get(index)?;
            self.budget.spend_on_entry(entry.name)?;
            check_name(entry.name)?;
            let node = self
                .table
                .slot(entry.ino)
                .and_then(|at| self.table.node(at));
            usable &= node.is_some_and(|node| node.origin == Origin::Stored && !node.ambiguous)
                && compare_names(previous, entry.name).is_lt();
            previous = entry.name;
        }
        Ok(usable)
    }

    /// The live entries of a directory and of those below it, sorted.
    fn merge(&mut self, layer: u16, record: Record<'a>) -> Result<Vec<Link>, Error> {
        let mut links = Vec::new();
        let mut entries = record.entries()?;
        self.append(layer, entries, &mut links)?;
        let layers = self.layers;
        for (layer, records) in layers.from(layer.saturating_add(1)) {
            if !entries.looks_below() {
                break;
            }
            self.budget.spend_on_search()?;
            match records.find(record.ino()) {
                None => continue,
                Some(lower) if lower.kind() != Ok(FileType::Directory) => break,
                Some(lower) => entries = lower.entries()?,
            }
            self.check_entries(entries)?;
            self.append(layer, entries, &mut links)?;
        }

        // Of equal names the newest layer's comes first, and in one layer a live one.
        let key = |link: &Link| match link.name {
            Name::Stored { layer, span } => {
                (layers.bytes(layer, span), layer, link.slot == DELETED)
            }
            Name::Generated { .. } => Default::default(),
        };
        sort::sort(&mut links, |a, b| key(a) < key(b));
        let mut previous = None;
        let mut repeated = false;
        sort::retain(&mut links, |link| {
            let current @ (name, _, deleted) = key(link);
            let before = previous.replace(current);
            repeated |= before == Some(current) && !deleted;
            !deleted && before.is_none_or(|before| before.0 != name)
        });
        if repeated {
            return Err(Error::Malformed("a directory has a name twice"));
        }
        Ok(links)
    }

    fn append(&self, layer: u16, list: EntryList<'a>, links: &mut Vec<Link>) -> Result<(), Error> {
        links.reserve(list.count() as usize)?;
        for index in 0..list.count() {
            let Entry { ino, span, .. } = list.get(index)?;
            let slot = self.live_slot(ino).unwrap_or(DELETED);
            // A deleted entry matters only if it can hide a lower one.
            if slot != DELETED || list.looks_below() {
                let name = Name::Stored { layer, span };
                links.push(Link { name, slot })?;
            }
        }
        Ok(())
    }

    /// Counts a name in `parent` for the inode in `slot`, and says whether the name may stay.
    #[inline]
    fn link(&mut self, parent: u32, slot: u32) -> Result<bool, Error> {
        if slot % 1024 == 1023 {
            relax()?;
        }
        let node = self.table.node_mut(slot).ok_or(NO_ROOT)?;
        if node.nlink != 0 {
            return match node.kind {
                // Upstream gives one number to hard links that became directories.
                FileType::Directory if node.ambiguous => Ok(false),
                FileType::Directory => Err(Error::Malformed(
                    "a directory has two names, or is inside itself",
                )),
                _ => {
                    node.nlink = node.nlink.saturating_add(1);
                    Ok(true)
                }
            };
        }

        let record = self.layers.record(node.layer, node.index).ok_or(NO_ROOT)?;
        examine(node, record, self.extensions, &mut self.budget)?;
        node.parent = parent;
        node.nlink = 1;
        self.totals.inodes = self.totals.inodes.saturating_add(1);
        match node.kind {
            FileType::File => self.totals.bytes = self.totals.bytes.saturating_add(node.size),
            FileType::Directory => {
                node.nlink = 2;
                let parent = self.table.node_mut(parent).ok_or(NO_ROOT)?;
                parent.nlink = parent.nlink.saturating_add(1);
                self.pending.push(slot)?;
            }
            _ => {}
        }
        Ok(true)
    }
}

/// Checks all of a record but a directory's entries, and notes in `node` what that finds.
#[inline]
pub(crate) fn examine(
    node: &mut Node,
    record: Record<'_>,
    extensions: &[Extension],
    budget: &mut Budget,
) -> Result<(), Error> {
    let summary = record.check(extensions, budget)?;
    if summary.xattrs > 1 {
        check_xattrs_differ(record)?;
    }
    node.kind = summary.kind;
    node.size = match summary.kind {
        FileType::Directory => DIRECTORY_SIZE,
        _ => summary.size,
    };
    node.hole_units = u32::try_from(summary.hole_bytes / HOLE_UNIT).unwrap_or(u32::MAX);
    node.has_xattrs = summary.xattrs > 0;
    Ok(())
}

/// With a name twice, a mount would show the first value and `extract` would leave the last.
fn check_xattrs_differ(record: Record<'_>) -> Result<(), Error> {
    let mut names = Vec::collect(record.xattrs()?.flatten().map(|xattr| xattr.name))?;
    sort::sort(&mut names, |a, b| a < b);
    if !names.is_sorted_by(|a, b| a < b) {
        return Err(Error::Malformed("an inode has an xattr twice"));
    }
    Ok(())
}
