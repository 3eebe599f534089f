//! Laying a rootfs out in [parts](crate::parts).

use crate::capnp::{Builder, Object};
use crate::parts::{Row, Table, TableRef};
use crate::schema::layout::{inode, layer};
use crate::{Digest, Error};
use core::num::NonZeroUsize;
use core::ops::Range;
use std::vec::Vec;

pub(super) struct Parts {
    layers: Object,
    lengths: Vec<NonZeroUsize>,
    /// The first number and the first byte of each part that has begun.
    starts: Vec<(u32, usize)>,
    /// The records that the current part has left.
    unwritten: Range<u32>,
    pub file_bytes: u64,
}

impl Parts {
    pub fn new(layers: Object, lengths: &[NonZeroUsize]) -> Self {
        Self {
            layers,
            lengths: lengths.to_vec(),
            starts: Vec::new(),
            unwritten: 0..0,
            file_bytes: 0,
        }
    }

    /// The next record. `records` is the list of the current part, and becomes that of the next
    /// when it is full.
    pub fn record(
        &mut self,
        message: &mut Builder,
        records: &mut Object,
        ino: u64,
    ) -> Result<Object, Error> {
        let too_high = Error::too_large("an inode number", u32::MAX as usize);
        let ino = u32::try_from(ino).or(Err(too_high))?;
        if let Some(index) = self.unwritten.next() {
            return Ok(records.element(index));
        }
        let layer = self.layers.element(self.starts.len() as u32);
        let len = self.lengths.get(self.starts.len()).map_or(1, |it| it.get());
        self.starts.push((ino, message.bytes().len()));
        *records = message.child_list(layer, layer::INODES, inode::SHAPE_IN_PART, len)?;
        self.unwritten = 1..len as u32;
        Ok(records.element(0))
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
            inodes: self.lengths.iter().map(|it| it.get() as u32).sum(),
            file_bytes: self.file_bytes,
            rows: puzzlefs_base::Vec::collect(rows)?,
        };
        let (bytes, count) = (table.to_bytes(), table.rows.len() as u16);
        let digest = sha256(&bytes);
        Ok((bytes, TableRef { digest, count }))
    }
}
