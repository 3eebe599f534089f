//! Files whose bytes are in memory, added before the image is shared.

use crate::dir::{Link, Name};
use crate::format::{self, Stat, check_name};
use crate::table::{Node, Origin};
use crate::{Error, FileType, Image, Inode, PathFault, Timestamp};
use puzzlefs_base::Vec;

/// A regular file to add to an image. It has no xattrs, and so no capabilities.
#[derive(Debug)]
pub struct GeneratedFile {
    /// Its content.
    pub bytes: Vec<u8>,
    /// Its mode, of which only the low nine bits are kept.
    pub permissions: u16,
    /// Its owner.
    pub uid: u32,
    /// Its group.
    pub gid: u32,
    /// Its modification time.
    pub mtime: Timestamp,
}

pub(crate) struct Generated {
    pub name: Vec<u8>,
    pub stat: Stat,
    bytes: Vec<u8>,
}

impl Image {
    /// Puts `file` at `path`, whose parent must exist, and returns its new inode number.
    ///
    /// A regular file or a symlink of that name is replaced, and its other names keep it.
    /// Symlinks in the parent's path are followed. After an error the image is unchanged.
    pub fn insert_file(&mut self, path: &[u8], file: GeneratedFile) -> Result<u64, Error> {
        if self.parts.is_some() {
            return Err(
                format::Error::Malformed("an image that is read in parts takes no file").into(),
            );
        }
        let mut parts = path.rsplitn(2, |&byte| byte == b'/');
        let name = parts.next().unwrap_or_default();
        check_name(name).map_err(|_| PathFault::BadName)?;
        let parent = self.resolve(parts.next().unwrap_or_default())?;
        if parent.kind() != FileType::Directory {
            return Err(PathFault::NotDirectory.into());
        }
        let replaced = parent.lookup(name);
        if replaced.is_some_and(|old| !matches!(old.kind(), FileType::File | FileType::Symlink)) {
            return Err(PathFault::Occupied.into());
        }

        let index = self.generated.len() as u32;
        let link = Link {
            name: Name::Generated { index },
            slot: self.table.len(),
        };
        let links = parent.links_with(name, link)?;
        let (parent, replaced) = (parent.slot, replaced.map(|old| old.slot));
        let name = Vec::from_slice(name)?;
        let size = file.bytes.len() as u64;
        self.generated.reserve(1)?;
        let ino = self.table.reserve()?;
        self.listings.set(parent, links)?;

        // Room was made, so nothing fails from here on.
        let node = Node {
            origin: Origin::Generated,
            index,
            parent,
            nlink: 1,
            size,
            ..Node::VACANT
        };
        self.table.push(ino, node)?;
        self.generated.push(Generated {
            name,
            stat: Stat {
                permissions: file.permissions & 0o777,
                uid: file.uid,
                gid: file.gid,
                mtime: file.mtime,
            },
            bytes: file.bytes,
        })?;
        self.totals.inodes = self.totals.inodes.saturating_add(1);
        self.totals.bytes = self.totals.bytes.saturating_add(size);
        if let Some(slot) = replaced {
            self.unlink(slot);
        }
        Ok(ino)
    }

    fn unlink(&mut self, slot: u32) {
        let Some(node) = self.table.node_mut(slot) else {
            return;
        };
        node.nlink = node.nlink.saturating_sub(1);
        if node.nlink == 0 {
            self.totals.inodes = self.totals.inodes.saturating_sub(1);
            if node.kind == FileType::File {
                self.totals.bytes = self.totals.bytes.saturating_sub(node.size);
            }
        }
    }
}

impl<'a> Inode<'a> {
    /// The content of a generated file, which has no extents.
    #[inline]
    pub fn generated_bytes(&self) -> Option<&'a [u8]> {
        Some(&self.generated()?.bytes)
    }

    #[inline]
    pub(crate) fn generated(&self) -> Option<&'a Generated> {
        match self.node.origin {
            Origin::Generated => self.image.generated.get(self.node.index as usize),
            _ => None,
        }
    }

    /// This directory's listing, with `name` leading to `link`.
    fn links_with(&self, name: &[u8], link: Link) -> Result<Vec<Link>, Error> {
        let listing = self.listing();
        let (old, place) = listing.search(self.image, name);
        let resume = place.saturating_add(old.is_some().into());
        let kept = |index| listing.link(self.image, index);
        let mut links = Vec::with_capacity((listing.len() as usize).saturating_add(1))?;
        (0..place)
            .filter_map(kept)
            .chain([link])
            .chain((resume..listing.len()).filter_map(kept))
            .try_for_each(|link| links.push(link))?;
        Ok(links)
    }
}
