//! Laying a rootfs out in [parts](crate::parts).

use crate::capnp::{Builder, Object};
use crate::parts::{Row, Table, TableRef};
use crate::schema::layout::{inode, layer};
use crate::{Digest, Error};
use std::vec::Vec;

pub(super) struct Parts {
    layers: Object,
    inodes: u32,
    inodes_in_each: u32,
    /// Each part's first number and first byte.
    starts: Vec<(u32, usize)>,
    pub file_bytes: u64,
}

impl Parts {
    pub fn new(layers: Object, inodes: u32, inodes_in_each: u32) -> Self {
        Self {
            layers,
            inodes,
            inodes_in_each,
            starts: Vec::new(),
            file_bytes: 0,
        }
    }

    /// The record of the inode with this place among all. `records` is the list of the current
    /// part, and becomes that of the next when it is full.
    pub fn record(
        &mut self,
        message: &mut Builder,
        records: &mut Object,
        (index, ino): (u32, u64),
    ) -> Result<Object, Error> {
        let too_high = Error::too_large("an inode number", u32::MAX as usize);
        let ino = u32::try_from(ino).or(Err(too_high))?;
        let within = index.checked_rem(self.inodes_in_each).unwrap_or(index);
        if within == 0 {
            let layer = self.layers.element(self.starts.len() as u32);
            let len = self.inodes_in_each.min(self.inodes.saturating_sub(index));
            self.starts.push((ino, message.bytes().len()));
            let shape = inode::SHAPE_IN_PART;
            *records = message.child_list(layer, layer::INODES, shape, len as usize)?;
        }
        Ok(records.element(within))
    }

    /// Describes the parts, of which the last ends with `message`.
    pub fn table(
        &self,
        message: &[u8],
        sha256: fn(&[u8]) -> Digest,
    ) -> Result<(Vec<u8>, TableRef), Error> {
        let ends = self.starts.iter().skip(1).map(|&(_, start)| start);
        let places = self.starts.iter().zip(ends.chain([message.len()]));
        let rows = places.map(|(&(first_ino, start), end)| Row {
            first_ino,
            bytes: start..end,
            digest: sha256(message.get(start..end).unwrap_or_default()),
        });
        let table = Table {
            inodes: self.inodes,
            file_bytes: self.file_bytes,
            rows: puzzlefs_base::Vec::collect(rows)?,
        };
        let (bytes, count) = (table.to_bytes(), table.rows.len() as u16);
        let digest = sha256(&bytes);
        Ok((bytes, TableRef { digest, count }))
    }
}
