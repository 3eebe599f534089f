//! POSIX ACLs, in the xattrs that Linux reads.

pub const ACCESS: &[u8] = b"system.posix_acl_access";
pub const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2_u32.to_le_bytes();
pub const NO_ID: u32 = u32::MAX;

pub const OWNER: u16 = 0x01;
pub const USER: u16 = 0x02;
pub const OWNING_GROUP: u16 = 0x04;
pub const GROUP: u16 = 0x08;
pub const MASK: u16 = 0x10;
pub const OTHER: u16 = 0x20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub tag: u16,
    pub id: u32,
    pub permissions: u16,
}

pub fn is_acl(xattr: &[u8]) -> bool {
    xattr == ACCESS || xattr == DEFAULT
}

impl Entry {
    /// Whether it names a user or a group by its id.
    pub fn is_named(&self) -> bool {
        matches!(self.tag, USER | GROUP)
    }
}

/// Whether Linux would take this xattr value.
pub fn is_valid(value: &[u8]) -> bool {
    let Some(entries) = decode(value) else {
        return false;
    };
    let count = |tag| entries.iter().filter(|entry| entry.tag == tag).count();
    let named = count(USER) + count(GROUP);
    entries.is_sorted_by_key(|entry| entry.tag)
        && entries
            .iter()
            .all(|it| it.permissions <= 7 && !(it.is_named() && it.id == NO_ID))
        && [OWNER, OWNING_GROUP, OTHER].map(count) == [1; 3]
        && (usize::from(named > 0)..=1).contains(&count(MASK))
        && entries.len() == 3 + named + count(MASK)
}

pub fn decode(value: &[u8]) -> Option<Vec<Entry>> {
    let (entries, []) = value.strip_prefix(&VERSION)?.as_chunks() else {
        return None;
    };
    let entry = |&[t0, t1, p0, p1, id @ ..]: &[u8; 8]| Entry {
        tag: u16::from_le_bytes([t0, t1]),
        permissions: u16::from_le_bytes([p0, p1]),
        id: u32::from_le_bytes(id),
    };
    Some(entries.iter().map(entry).collect())
}

pub fn encode(entries: &[Entry]) -> Vec<u8> {
    let mut value = VERSION.to_vec();
    for entry in entries {
        value.extend(entry.tag.to_le_bytes());
        value.extend(entry.permissions.to_le_bytes());
        value.extend(entry.id.to_le_bytes());
    }
    value
}
