//! Showing an image's owners as a user namespace needs them. FUSE has idmapped mounts only from
//! Linux 6.12 on, and only for servers that take part in them.

use std::borrow::Cow;

/// What the kernel shows for an id that has no mapping.
const OVERFLOW_ID: u32 = 65534;
const ACL_HEADER_LEN: usize = 4;
const ACL_USER: u16 = 0x02;
const ACL_GROUP: u16 = 0x08;

/// Maps the ids of an image to those of the host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdMaps {
    users: Map,
    groups: Map,
}

/// For each range: its first id in the image, its first on the host, and its length.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Map(Vec<[u32; 3]>);

impl IdMaps {
    /// Reads two lists of the form `INSIDE:HOST:COUNT[,...]`.
    pub fn parse(users: &str, groups: &str) -> Option<Self> {
        Some(Self {
            users: Map::parse(users)?,
            groups: Map::parse(groups)?,
        })
    }

    /// What [`parse`](Self::parse) reads.
    pub fn to_labels(&self) -> (String, String) {
        (self.users.text(), self.groups.text())
    }

    /// The host's id of a user.
    pub fn user(&self, id: u32) -> u32 {
        self.users.get(id)
    }

    /// The host's id of a group.
    pub fn group(&self, id: u32) -> u32 {
        self.groups.get(id)
    }

    /// The value of an xattr, with the ids of an ACL mapped.
    pub(crate) fn xattr<'a>(&self, name: &[u8], value: &'a [u8]) -> Cow<'a, [u8]> {
        if !name.starts_with(b"system.posix_acl_") {
            return value.into();
        }
        let mut acl = value.to_vec();
        let entries = acl.get_mut(ACL_HEADER_LEN..).unwrap_or_default();
        for [low, high, _, _, id @ ..] in entries.as_chunks_mut::<8>().0 {
            let map = match u16::from_le_bytes([*low, *high]) {
                ACL_USER => &self.users,
                ACL_GROUP => &self.groups,
                _ => continue,
            };
            *id = map.get(u32::from_le_bytes(*id)).to_le_bytes();
        }
        acl.into()
    }
}

impl Map {
    fn parse(text: &str) -> Option<Self> {
        let range = |text: &str| {
            let numbers: Option<Vec<u32>> =
                text.split(':').map(|it| it.trim().parse().ok()).collect();
            let range @ [inside, host, count] = numbers?.try_into().ok()?;
            (count > 0 && inside.max(host).checked_add(count).is_some()).then_some(range)
        };
        text.split(',').map(range).collect::<Option<_>>().map(Self)
    }

    fn text(&self) -> String {
        let ranges = self
            .0
            .iter()
            .map(|[inside, host, count]| format!("{inside}:{host}:{count}"));
        ranges.collect::<Vec<_>>().join(",")
    }

    fn get(&self, id: u32) -> u32 {
        let map = |&[inside, host, count]: &[u32; 3]| {
            id.checked_sub(inside)
                .filter(|&offset| offset < count)
                .map(|offset| host + offset)
        };
        self.0.iter().find_map(map).unwrap_or(OVERFLOW_ID)
    }
}
