//! The table that says where each blob lies.

use std::ops::Range;

use puzzlefs_store::Digest;

use crate::Error;
use crate::limits::MAX_BLOB;

const MAGIC: &[u8; 8] = b"PZFSTAB1";

/// One blob of the image, within a pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    pub digest: Digest,
    pub offset: u64,
    /// Its length in the pack. If that is less than `size`, it is compressed.
    pub stored: u32,
    pub size: u32,
}

impl Member {
    pub fn allows(size: u32) -> bool {
        u64::from(size) <= MAX_BLOB
    }

    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.stored)
    }
}

/// A pack, and the members that the image uses. These are in order and do not overlap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pack {
    pub digest: Digest,
    pub size: u64,
    pub members: Vec<Member>,
}

/// All the packs of an image.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    pub packs: Vec<Pack>,
}

impl Table {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        for pack in &self.packs {
            bytes.extend(pack.digest.0);
            bytes.extend(pack.size.to_le_bytes());
            bytes.extend((pack.members.len() as u64).to_le_bytes());
            for member in &pack.members {
                bytes.extend(member.digest.0);
                bytes.extend(member.offset.to_le_bytes());
                bytes.extend(member.stored.to_le_bytes());
                bytes.extend(member.size.to_le_bytes());
            }
        }
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let invalid = || Error::Protocol("the image's table of packs is not valid".into());
        let mut rest = bytes.strip_prefix(MAGIC).ok_or_else(invalid)?;
        let mut packs = Vec::new();
        while !rest.is_empty() {
            packs.push(decode_pack(&mut rest).ok_or_else(invalid)?);
        }
        Ok(Self { packs })
    }
}

fn decode_pack(rest: &mut &[u8]) -> Option<Pack> {
    let mut pack = Pack {
        digest: Digest(take(rest)?),
        size: u64::from_le_bytes(take(rest)?),
        members: Vec::new(),
    };
    let mut free = 0;
    for _ in 0..u64::from_le_bytes(take(rest)?) {
        let member = Member {
            digest: Digest(take(rest)?),
            offset: u64::from_le_bytes(take(rest)?),
            stored: u32::from_le_bytes(take(rest)?),
            size: u32::from_le_bytes(take(rest)?),
        };
        let end = member.offset.checked_add(member.stored.into())?;
        let lies_in_pack = free <= member.offset && end <= pack.size;
        if !lies_in_pack || member.stored > member.size || !Member::allows(member.size) {
            return None;
        }
        free = end;
        pack.members.push(member);
    }
    Some(pack)
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    let (field, after) = rest.split_first_chunk()?;
    *rest = after;
    Some(*field)
}

#[cfg(test)]
mod tests {
    use super::{Digest, Member, Pack, Table};

    fn table(members: &[(u64, u32, u32)]) -> Table {
        let digest = Digest([7; 32]);
        let members = members.iter().map(|&(offset, stored, size)| Member {
            digest,
            offset,
            stored,
            size,
        });
        let pack = Pack {
            digest,
            size: 100,
            members: members.collect(),
        };
        Table { packs: vec![pack] }
    }

    #[test]
    fn a_table_round_trips_and_a_cut_one_is_refused() {
        let table = table(&[(8, 10, 10), (18, 0, 0), (50, 50, 1 << 30)]);
        let bytes = table.encode();
        assert_eq!(Table::decode(&bytes).unwrap(), table);
        assert!((9..bytes.len()).all(|len| Table::decode(&bytes[..len]).is_err()));
    }

    #[test]
    fn impossible_members_are_refused() {
        for members in [
            &[(8, 10, 10), (17, 1, 1)][..],
            &[(91, 10, 10)],
            &[(u64::MAX, 10, 10)],
            &[(8, 11, 10)],
            &[(8, 10, u32::MAX)],
        ] {
            assert!(
                Table::decode(&table(members).encode()).is_err(),
                "{members:?}"
            );
        }
    }
}
