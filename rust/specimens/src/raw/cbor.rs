//! v1, with no verity table.

use super::{Body, Record};
use puzzlefs_format::Digest;

const RECORD_LEN: usize = 77;
const NULL: u8 = 0xf6;
/// v1's type numbers, by v2's.
const TYPE_CODES: [u8; 9] = [0, 1, 2, 4, 6, 8, 10, 12, 14];

#[derive(Default)]
struct Cbor(Vec<u8>);

impl Cbor {
    fn head(&mut self, major: u8, value: u64) -> &mut Self {
        let (code, width) = match value {
            0..24 => (value as u8, 0),
            24..0x100 => (24, 1),
            0x100..0x1_0000 => (25, 2),
            _ => (27, 8),
        };
        self.raw(&[major << 5 | code])
            .raw(&value.to_be_bytes()[8 - width..])
    }

    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend(bytes);
        self
    }

    fn integer(&mut self, value: u64) -> &mut Self {
        self.head(0, value)
    }

    fn key(&mut self, text: &str) -> &mut Self {
        self.head(3, text.len() as u64).raw(text.as_bytes())
    }

    fn array(&mut self, len: usize) -> &mut Self {
        self.head(4, len as u64)
    }

    fn map(&mut self, len: u64) -> &mut Self {
        self.head(5, len)
    }

    fn octets(&mut self, bytes: &[u8]) -> &mut Self {
        let array = self.array(bytes.len());
        bytes
            .iter()
            .fold(array, |cbor, &byte| cbor.integer(byte.into()))
    }

    fn reference(&mut self, blob: &Digest, offset: u64, compressed: bool) -> &mut Self {
        let kind = 1 | u8::from(compressed) << 7;
        self.head(2, 41)
            .raw(&offset.to_le_bytes())
            .raw(&[kind])
            .raw(&blob.0)
    }

    /// Appends a body's list, and returns the two words that its record holds.
    fn body(&mut self, body: &Body) -> [u64; 2] {
        let offset = self.0.len() as u64;
        match body {
            Body::None | Body::Shared => return [0, 0],
            Body::Device(major, minor) => return [*major, *minor],
            Body::Directory(entries, looks_below) => {
                self.map(2)
                    .key("look_below")
                    .raw(&[0xf4 + u8::from(*looks_below)]);
                self.key("entries").array(entries.len());
                for (name, ino) in entries {
                    self.map(2)
                        .key("ino")
                        .integer(*ino)
                        .key("name")
                        .octets(name);
                }
            }
            Body::File(pieces) => {
                self.map(1).key("chunks").array(pieces.len());
                for it in pieces {
                    self.map(2)
                        .key("blob")
                        .reference(&it.blob, it.offset, it.compressed);
                    self.key("len").integer(it.len);
                }
            }
        }
        [offset, 0]
    }

    fn extras(&mut self, record: &Record) -> Option<u64> {
        if record.xattrs.is_empty() && record.target.is_none() {
            return None;
        }
        let offset = self.0.len() as u64;
        self.map(2).key("xattrs").array(record.xattrs.len());
        for (name, value) in &record.xattrs {
            self.map(2).key("key").octets(name).key("val").octets(value);
        }
        self.key("symlink_target");
        match &record.target {
            Some(target) => self.octets(target),
            None => self.raw(&[NULL]),
        };
        Some(offset)
    }
}

pub(super) fn rootfs(layers: &[Digest]) -> Vec<u8> {
    let mut cbor = Cbor::default();
    cbor.map(3).key("metadatas").array(layers.len());
    for blob in layers {
        cbor.reference(blob, 0, false);
    }
    cbor.key("fs_verity_data")
        .raw(&[NULL])
        .key("manifest_version")
        .integer(1);
    cbor.0
}

pub(super) fn layer(records: &[Record]) -> Vec<u8> {
    let mut table = Cbor::default();
    table.array(records.len());
    let mut blob = Cbor(vec![0; table.0.len() + records.len() * (2 + RECORD_LEN)]);
    let (mut words, mut extras) = ([0; 2], None);
    for record in records {
        if !matches!(record.body, Body::Shared) {
            (words, extras) = (blob.body(&record.body), blob.extras(record));
        }
        table
            .head(2, RECORD_LEN as u64)
            .raw(&record.ino.to_le_bytes())
            .raw(&[*TYPE_CODES.get(record.code as usize).unwrap_or(&255)])
            .raw(words.map(u64::to_le_bytes).as_flattened())
            .raw([record.owner.to_le_bytes(); 2].as_flattened())
            .raw(&record.permissions.to_le_bytes())
            .raw(&[extras.is_some().into()])
            .raw(&extras.unwrap_or(0).to_le_bytes())
            .raw(&[0; 33]);
    }
    blob.0[..table.0.len()].copy_from_slice(&table.0);
    blob.0
}
