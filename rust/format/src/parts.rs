//! The table by which a large rootfs is read and checked a part at a time.
//!
//! A part is a layer that has a range of inode numbers, and lies in one run of bytes with all that it
//! points to. The table ends the blob, and the manifest has its digest.

use crate::{Digest, Error, ROOT_INO, limits};
use core::ops::Range;
use puzzlefs_base::Vec;

const HEAD_LEN: usize = 16;
const ROW_LEN: usize = 40;
const BAD_TABLE: Error = Error::Malformed("the table of parts is out of order or cut short");

/// What a manifest says of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableRef {
    /// The table's SHA-256.
    pub digest: Digest,
    /// The number of parts.
    pub count: u16,
}

impl TableRef {
    /// The table's length.
    pub fn byte_len(&self) -> usize {
        let rows = usize::from(self.count).saturating_mul(ROW_LEN);
        rows.saturating_add(HEAD_LEN)
    }
}

/// Where a part is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// The number of its first inode. It has those below the next part's.
    pub first_ino: u32,
    /// Its place in the rootfs blob.
    pub bytes: Range<usize>,
    /// The SHA-256 of those bytes.
    pub digest: Digest,
}

/// The table.
#[derive(Debug)]
pub struct Table {
    /// The number of the image's inodes.
    pub inodes: u32,
    /// The size of its regular files.
    pub file_bytes: u64,
    /// By ascending number from the root's. Each part starts where the last one ends.
    pub rows: Vec<Row>,
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], Error> {
    let (first, others) = rest.split_first_chunk().ok_or(BAD_TABLE)?;
    *rest = others;
    Ok(*first)
}

impl Table {
    /// Reads a table.
    pub fn parse(mut bytes: &[u8]) -> Result<Self, Error> {
        let count = bytes.len() / ROW_LEN;
        Error::limit("the number of parts", count, limits::MAX_LAYERS)?;
        let inodes = u32::from_le_bytes(take(&mut bytes)?);
        let mut end = u32::from_le_bytes(take(&mut bytes)?) as usize;
        let file_bytes = u64::from_le_bytes(take(&mut bytes)?);
        let mut rows = Vec::<Row>::with_capacity(count)?;
        while rows.is_empty() || !bytes.is_empty() {
            let first_ino = u32::from_le_bytes(take(&mut bytes)?);
            let (start, len) = (end, u32::from_le_bytes(take(&mut bytes)?));
            end = start.saturating_add(len as usize);
            Error::limit("the metadata's length", end, limits::MAX_METADATA_LEN)?;
            let is_in_order = match rows.last() {
                Some(last) => last.first_ino < first_ino,
                None => u64::from(first_ino) == ROOT_INO,
            };
            if !is_in_order {
                return Err(BAD_TABLE);
            }
            rows.push(Row {
                first_ino,
                bytes: start..end,
                digest: Digest(take(&mut bytes)?),
            })?;
        }
        Ok(Self {
            inodes,
            file_bytes,
            rows,
        })
    }

    /// The bytes that [`Table::parse`] reads.
    #[cfg(feature = "write")]
    pub fn to_bytes(&self) -> std::vec::Vec<u8> {
        let start = self.rows.first().map_or(0, |row| row.bytes.start as u32);
        let mut bytes = [self.inodes, start].map(u32::to_le_bytes).concat();
        bytes.extend(self.file_bytes.to_le_bytes());
        for row in self.rows.iter() {
            bytes.extend(row.first_ino.to_le_bytes());
            bytes.extend((row.bytes.len() as u32).to_le_bytes());
            bytes.extend(row.digest.0);
        }
        bytes
    }
}

/// What a part stores of an inode, because only a pass over the whole tree could work it out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Links {
    /// `st_nlink`.
    pub count: u32,
    /// The number of a directory's parent, which is lower than its own. Zero for the root.
    pub parent: u32,
    /// Which of that parent's entries names it, from 0.
    pub position: u32,
}
