//! An inode's attributes, xattrs and link target.

use crate::format::schema::Record;
use crate::table::{HOLE_UNIT, Node, Origin};
use crate::{Device, FileType, Image, Timestamp, Xattr};
use core::fmt;
use puzzlefs_base::relax;

/// A view of one inode. It is cheap to copy, and to get again from [`Image::inode`].
#[derive(Clone, Copy)]
pub struct Inode<'a> {
    pub(crate) image: &'a Image,
    pub(crate) slot: u32,
    pub(crate) node: &'a Node,
}

/// What `stat` shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attributes {
    /// The inode number.
    pub ino: u64,
    /// The type.
    pub kind: FileType,
    /// The low twelve bits of the mode.
    pub permissions: u16,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The number of names; for a directory, two more than its subdirectories.
    pub nlink: u32,
    /// The length of a file or link target; 4096 for a directory; else 0.
    pub size: u64,
    /// The modification time; the epoch in upstream's images.
    pub mtime: Timestamp,
    /// A device's number; else 0:0.
    pub rdev: Device,
}

impl Attributes {
    /// The type and permissions, as in `st_mode`.
    #[inline]
    pub fn mode(&self) -> u32 {
        self.kind.mode_bits() | u32::from(self.permissions)
    }
}

impl<'a> Inode<'a> {
    #[inline]
    pub(crate) fn new(image: &'a Image, slot: u32, node: &'a Node) -> Self {
        Self { image, slot, node }
    }

    /// Its number.
    #[inline]
    pub fn ino(&self) -> u64 {
        self.image.table.number(self.slot)
    }

    /// Its type.
    #[inline]
    pub fn kind(&self) -> FileType {
        self.node.kind
    }

    /// The same as [`Attributes::size`].
    #[inline]
    pub fn size(&self) -> u64 {
        self.node.size
    }

    /// `st_blocks`: its size without its holes, in units of 512 bytes, in constant time.
    #[inline]
    pub fn blocks(&self) -> u64 {
        let holes = u64::from(self.node.hole_units).saturating_mul(HOLE_UNIT);
        self.size().saturating_sub(holes).div_ceil(512)
    }

    /// Whether it is a file with holes, in constant time.
    #[inline]
    pub fn is_sparse(&self) -> bool {
        self.node.hole_units != 0
    }

    /// Its attributes, in constant time.
    #[inline]
    pub fn attributes(&self) -> Attributes {
        let record = self.record();
        let stat = match record {
            Some(record) => record.stat(),
            None => self.generated().map(|file| file.stat).unwrap_or_default(),
        };
        let device = record.filter(|_| self.kind().is_device());
        Attributes {
            ino: self.ino(),
            kind: self.kind(),
            permissions: stat.permissions,
            uid: stat.uid,
            gid: stat.gid,
            nlink: self.node.nlink,
            size: self.size(),
            mtime: stat.mtime,
            rdev: device.and_then(|it| it.device().ok()).unwrap_or_default(),
        }
    }

    /// The directory that holds it. The root is its own parent. For a file with several names
    /// it is one of their directories.
    #[inline]
    pub fn parent(&self) -> Self {
        self.image.inode_in(self.node.parent).unwrap_or(*self)
    }

    /// The number of a directory's parent, which need not have been loaded.
    #[inline]
    pub fn parent_ino(&self) -> u64 {
        self.image.table.number(self.node.parent)
    }

    /// The inode with the next higher number.
    pub fn next(&self) -> Option<Self> {
        if let Some(parts) = &self.image.parts {
            let (slot, node) = parts.after(self.node)?;
            return Some(Self::new(self.image, *slot, node));
        }
        (self.slot.saturating_add(1)..self.image.table.len()).find_map(|slot| {
            if slot.is_multiple_of(4096) {
                let _ = relax();
            }
            self.image.inode_in(slot)
        })
    }

    /// A symlink's target: 1 to 4095 bytes, none of them NUL.
    pub fn link_target(&self) -> Option<&'a [u8]> {
        let link = self.record().filter(|_| self.kind() == FileType::Symlink)?;
        link.link_target().ok()
    }

    /// Whether it has any xattr, in constant time.
    #[inline]
    pub fn has_xattrs(&self) -> bool {
        self.node.has_xattrs
    }

    /// Its xattrs, in stored order. Names differ, and have 1 to 255 bytes without NUL.
    pub fn xattrs(&self) -> impl Iterator<Item = Xattr<'a>> + use<'a> {
        let record = self.record().filter(|_| self.has_xattrs());
        let xattrs = record.and_then(|record| record.xattrs().ok());
        xattrs.into_iter().flatten().map_while(Result::ok)
    }

    /// The value of the xattr with this full name.
    pub fn xattr(&self, name: &[u8]) -> Option<&'a [u8]> {
        let found = self.xattrs().find(|xattr| xattr.name == name);
        found.map(|xattr| xattr.value)
    }

    /// Its record, unless it is generated. Opening checked all of it, so no view of it fails.
    #[inline]
    pub(crate) fn record(&self) -> Option<Record<'a>> {
        match self.node.origin {
            Origin::Stored => self.image.layers.record(self.node.layer, self.node.index),
            Origin::InPart => self.image.parts.as_ref()?.record(self.node),
            _ => None,
        }
    }
}

impl fmt::Debug for Inode<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Inode({})", self.ino())
    }
}
