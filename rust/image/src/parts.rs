//! The parts of a large rootfs, of which each is read and checked when it is first needed.

use crate::blob::read_range;
use crate::format::parts::{Row, Table, TableRef};
use crate::format::schema::Record;
use crate::part::Part;
use crate::table::Node;
use crate::{Blob, BlobFault, BlobRef, Error, Sha256, Totals};
use puzzlefs_base::{Once, Vec};

pub(crate) struct Parts {
    pub rootfs: BlobRef,
    pub rows: Vec<Row>,
    pub totals: Totals,
    /// One for each row. A part stays until the image is dropped.
    loaded: Vec<Once<Part>>,
}

impl Parts {
    /// Reads the table from `blob`, which is the rootfs.
    pub fn open(
        rootfs: BlobRef,
        blob: &dyn Blob,
        sha256: &mut dyn Sha256,
        table: &TableRef,
    ) -> Result<Self, Error> {
        let end = blob.size() as usize;
        let place = end.saturating_sub(table.byte_len())..end;
        let bytes = read_range(&rootfs, blob, sha256, place, &table.digest)?;
        let table = Table::parse(&bytes)?;
        Ok(Self {
            rootfs,
            totals: Totals {
                inodes: table.inodes.into(),
                bytes: table.file_bytes,
            },
            loaded: Vec::collect(table.rows.iter().map(|_| Once::default()))?,
            rows: table.rows,
        })
    }

    /// Reads and checks a part, and does not keep it.
    pub fn read(&self, at: usize, blob: &dyn Blob, sha256: &mut dyn Sha256) -> Result<Part, Error> {
        let row = self.rows.get(at);
        let row = row.ok_or_else(|| self.rootfs.error(BlobFault::TooShort))?;
        let next = self.rows.get(at.saturating_add(1));
        let numbers = row.first_ino.into()..next.map_or(1 << 32, |it| it.first_ino.into());
        let bytes = read_range(&self.rootfs, blob, sha256, row.bytes.clone(), &row.digest)?;
        Ok(Part::new(bytes, at as u16, numbers)?)
    }

    pub fn load(&self, at: usize, blob: &dyn Blob, sha256: &mut dyn Sha256) -> Result<(), Error> {
        match self.loaded.get(at) {
            Some(place) if place.get().is_none() => Ok(place.set(self.read(at, blob, sha256)?)?),
            _ => Ok(()),
        }
    }

    /// The part whose range has this number.
    #[inline]
    fn place_of(&self, ino: u32) -> Option<usize> {
        let after = self.rows.partition_point(|row| row.first_ino <= ino);
        after.checked_sub(1)
    }

    #[inline]
    fn get(&self, at: usize) -> Option<&Part> {
        self.loaded.get(at)?.get()
    }

    /// The part that must be loaded to know about this number, unless it has been.
    #[inline]
    pub fn missing_for(&self, ino: u32) -> Option<usize> {
        self.place_of(ino).filter(|&at| self.get(at).is_none())
    }

    #[inline]
    pub fn node(&self, ino: u32) -> Option<&Node> {
        self.get(self.place_of(ino)?)?.node(ino)
    }

    #[inline]
    pub fn record(&self, node: &Node) -> Option<Record<'_>> {
        self.get(node.layer.into())?.record(node.index)
    }

    /// The node that follows, if that is loaded.
    pub fn after(&self, node: &Node) -> Option<&(u32, Node)> {
        let (at, next) = (usize::from(node.layer), node.index.saturating_add(1));
        let in_next_part = || self.get(at.saturating_add(1))?.nodes.first();
        self.get(at)?.nodes.get(next as usize).or_else(in_next_part)
    }
}
