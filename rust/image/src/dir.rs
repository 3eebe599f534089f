//! Lookup and listing.
//!
//! A directory whose stored entries are sorted and all alive is used in place. Any other (one
//! of upstream's deltas, one that looks below, one with a generated file) has a listing that
//! was rebuilt beforehand, so that both kinds are plain sorted arrays here.

use crate::format::capnp::Span;
use crate::format::schema::EntryList;
use crate::{FileType, Image, Inode, sort};
use core::cmp::Ordering;
use puzzlefs_base::{OutOfMemory, Vec};

/// An entry of a rebuilt listing.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub name: Name,
    pub slot: u32,
}

/// Where a name's bytes are.
#[derive(Clone, Copy)]
pub(crate) enum Name {
    Stored { layer: u16, span: Span },
    Generated { index: u32 },
}

/// The rebuilt listings, each with its directory's slot.
#[derive(Default)]
pub(crate) struct Listings(Vec<(u32, Vec<Link>)>);

impl Listings {
    /// Adds a listing. It cannot be found until [`Listings::sort`] has run.
    pub fn push(&mut self, slot: u32, links: Vec<Link>) -> Result<(), OutOfMemory> {
        self.0.push((slot, links))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn sort(&mut self) {
        sort::sort(&mut self.0, |a, b| a.0 < b.0);
    }

    /// Adds or replaces a listing.
    pub fn set(&mut self, slot: u32, links: Vec<Link>) -> Result<(), OutOfMemory> {
        match self.position(slot).and_then(|at| self.0.get_mut(at)) {
            Some(listing) => listing.1 = links,
            None => {
                self.push(slot, links)?;
                self.sort();
            }
        }
        Ok(())
    }

    #[inline]
    fn get(&self, slot: u32) -> Option<&[Link]> {
        Some(&self.0.get(self.position(slot)?)?.1)
    }

    #[inline]
    fn position(&self, slot: u32) -> Option<usize> {
        self.0.binary_search_by_key(&slot, |it| it.0).ok()
    }
}

/// A directory's live entries, sorted by name.
#[derive(Clone, Copy)]
pub(crate) enum Listing<'a> {
    Stored { layer: u16, list: EntryList<'a> },
    Rebuilt(&'a [Link]),
}

impl<'a> Listing<'a> {
    #[inline]
    pub fn len(&self) -> u32 {
        match self {
            Self::Stored { list, .. } => list.count(),
            Self::Rebuilt(links) => links.len() as u32,
        }
    }

    #[inline]
    pub fn link(&self, image: &Image, index: u32) -> Option<Link> {
        match *self {
            Self::Stored { layer, list } => {
                let entry = list.get(index).ok()?;
                let span = entry.span;
                Some(Link {
                    name: Name::Stored { layer, span },
                    slot: image.table.slot(entry.ino)?,
                })
            }
            Self::Rebuilt(links) => links.get(index as usize).copied(),
        }
    }

    /// The name and inode number of an entry.
    #[inline]
    pub fn get(&self, image: &'a Image, index: u32) -> Option<(&'a [u8], u64)> {
        match self {
            Self::Stored { list, .. } => list.get(index).ok().map(|it| (it.name, it.ino)),
            Self::Rebuilt(links) => {
                let link = links.get(index as usize)?;
                let name = match link.name {
                    Name::Stored { layer, span } => image.layers.bytes(layer, span),
                    Name::Generated { index } => &image.generated.get(index as usize)?.name,
                };
                Some((name, image.table.number(link.slot)))
            }
        }
    }

    /// The inode number that `name` has, if any, and the index that it has or would have.
    #[inline]
    pub fn search(&self, image: &'a Image, name: &[u8]) -> (Option<u64>, u32) {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            let Some((found, ino)) = self.get(image, middle) else {
                break;
            };
            match compare_names(found, name) {
                Ordering::Less => low = middle.saturating_add(1),
                Ordering::Equal => return (Some(ino), middle),
                Ordering::Greater => high = middle,
            }
        }
        (None, low)
    }
}

/// Orders names as byte strings. Names differ early, so this beats a call of `memcmp`.
#[inline]
pub(crate) fn compare_names(a: &[u8], b: &[u8]) -> Ordering {
    match a.iter().zip(b).find(|(a, b)| a != b) {
        Some((a, b)) => a.cmp(b),
        None => a.len().cmp(&b.len()),
    }
}

/// An entry of a directory.
#[derive(Clone, Copy, Debug)]
pub struct DirEntry<'a> {
    /// 1 to 255 bytes without `/` or NUL, and neither `.` nor `..`.
    pub name: &'a [u8],
    /// What it names.
    pub inode: Inode<'a>,
    /// Its place in the directory, from 0. [`Inode::entries_from`] resumes at `offset + 1`.
    pub offset: u64,
}

/// A directory's entries in name order, without `.` and `..`. No name repeats.
#[derive(Clone)]
pub struct Entries<'a> {
    image: &'a Image,
    listing: Listing<'a>,
    index: u32,
}

impl<'a> Iterator for Entries<'a> {
    type Item = DirEntry<'a>;

    #[inline]
    fn next(&mut self) -> Option<DirEntry<'a>> {
        let (name, ino) = self.listing.get(self.image, self.index)?;
        let entry = DirEntry {
            name,
            inode: self.image.inode(ino)?,
            offset: self.index.into(),
        };
        self.index = self.index.saturating_add(1);
        Some(entry)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.listing.len().saturating_sub(self.index) as usize;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Entries<'_> {}

impl<'a> Inode<'a> {
    /// The child with this name, in O(log n). `.` and `..` are not found.
    #[inline]
    pub fn lookup(&self, name: &[u8]) -> Option<Self> {
        self.image.inode(self.listing().search(self.image, name).0?)
    }

    /// Its entries; none if it is not a directory.
    #[inline]
    pub fn entries(&self) -> Entries<'a> {
        self.entries_from(0)
    }

    /// Its entries from the one at `offset` on, found in O(1). Any offset is valid.
    #[inline]
    pub fn entries_from(&self, offset: u64) -> Entries<'a> {
        Entries {
            image: self.image,
            listing: self.listing(),
            index: offset.try_into().unwrap_or(u32::MAX),
        }
    }

    #[inline]
    pub(crate) fn listing(&self) -> Listing<'a> {
        if let Some(links) = self.image.listings.get(self.slot) {
            return Listing::Rebuilt(links);
        }
        let directory = self.record().filter(|_| self.kind() == FileType::Directory);
        match directory.and_then(|record| record.entries().ok()) {
            Some(list) => Listing::Stored {
                layer: self.node.layer,
                list,
            },
            None => Listing::Rebuilt(&[]),
        }
    }
}
