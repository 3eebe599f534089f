//! POSIX ACLs: the text that `tar --acls` writes, and the xattrs that Linux reads.

use std::collections::HashMap;

use puzzlefs_base::Escaped;

use crate::{
    Result,
    container::read_document,
    error::{Context, invalid},
    tree::{Kind, Node, Tree},
    walk::Walk,
};

pub const ACCESS: &[u8] = b"system.posix_acl_access";
pub const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2_u32.to_le_bytes();
const NO_ID: u32 = u32::MAX;

const OWNER: u16 = 0x01;
const USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHER: u16 = 0x20;

/// The ACLs of a tar entry. One that it lacks is empty.
pub struct TextAcls {
    pub access: Vec<u8>,
    pub default: Vec<u8>,
}

impl TextAcls {
    pub fn len(&self) -> usize {
        self.access.len() + self.default.len()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    tag: u16,
    id: u32,
    permissions: u16,
}

pub fn is_acl(xattr: &[u8]) -> bool {
    xattr == ACCESS || xattr == DEFAULT
}

/// Whether Linux would take this xattr value.
pub fn is_valid(value: &[u8]) -> bool {
    let Some((entries, [])) = value.strip_prefix(&VERSION).map(<[u8]>::as_chunks::<8>) else {
        return false;
    };
    let tag = |entry: &[u8; 8]| u16::from_le_bytes([entry[0], entry[1]]);
    let count = |wanted| entries.iter().filter(|entry| tag(entry) == wanted).count();
    let named = count(USER) + count(GROUP);
    entries.is_sorted_by_key(tag)
        && entries.iter().all(|entry| entry[2] <= 7 && entry[3] == 0)
        && [OWNER, OWNING_GROUP, OTHER].map(count) == [1; 3]
        && (usize::from(named > 0)..=1).contains(&count(MASK))
        && entries.len() == 3 + named + count(MASK)
}

/// Turns text ACLs into xattrs. Names are those of the image's users and groups, not the host's.
pub fn resolve(tree: &mut Tree) -> Result<()> {
    if tree.ids().all(|id| tree[id].text_acls.is_none()) {
        return Ok(());
    }
    let accounts = Accounts {
        users: read_ids(tree, "/etc/passwd")?,
        groups: read_ids(tree, "/etc/group")?,
    };
    let walk = Walk::new(tree)?;
    let mut parsed = Vec::new();
    for visit in &walk.visits {
        let node = &tree[visit.id];
        let Some(acls) = &node.text_acls else {
            continue;
        };
        for (xattr, text) in [(ACCESS, &acls.access), (DEFAULT, &acls.default)] {
            if !text.is_empty() && !node.xattrs.contains_key(xattr) {
                parsed.push((visit.id, xattr, walk.blame(visit, accounts.parse(text))?));
            }
        }
    }
    for (id, xattr, entries) in parsed {
        set(&mut tree[id], xattr, &entries);
    }
    Ok(())
}

/// Does what `setxattr` would: an access ACL sets the mode, and is not kept if it says no more.
fn set(node: &mut Node, xattr: &[u8], entries: &[Entry]) {
    if matches!(node.kind, Kind::Symlink(_)) || (xattr == DEFAULT && !node.is_directory()) {
        return;
    }
    if let (ACCESS, [owner, .., group_or_mask, other]) = (xattr, entries) {
        node.stat.permissions &= !0o777;
        node.stat.permissions |=
            owner.permissions << 6 | group_or_mask.permissions << 3 | other.permissions;
        if entries.len() == 3 {
            return;
        }
    }
    node.xattrs.insert(xattr.to_vec(), encode(entries));
}

fn encode(entries: &[Entry]) -> Vec<u8> {
    let mut value = VERSION.to_vec();
    for entry in entries {
        value.extend(entry.tag.to_le_bytes());
        value.extend(entry.permissions.to_le_bytes());
        value.extend(entry.id.to_le_bytes());
    }
    value
}

type Ids = HashMap<String, u32>;

fn read_ids(tree: &Tree, path: &str) -> Result<Ids> {
    let Some(extent) = tree.extent(path.as_bytes()) else {
        return Ok(Ids::new());
    };
    let text = read_document(extent.reader()).within(path)?;
    let account = |line: &str| {
        let mut fields = line.split(':');
        Some((fields.next()?.to_owned(), fields.nth(1)?.parse().ok()?))
    };
    // The first line with a name counts.
    let text = String::from_utf8_lossy(&text);
    Ok(text.lines().rev().filter_map(account).collect())
}

struct Accounts {
    users: Ids,
    groups: Ids,
}

impl Accounts {
    fn parse(&self, bytes: &[u8]) -> Result<Vec<Entry>> {
        let text = String::from_utf8_lossy(bytes);
        let mut entries = text
            .lines()
            .flat_map(|line| line.split('#').next().unwrap_or_default().split(','))
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
            .map(|entry| self.parse_entry(entry))
            .collect::<Result<Vec<_>>>()?;
        entries.sort();
        if !is_valid(&encode(&entries)) {
            return Err(invalid!("\"{}\" is not a valid ACL", Escaped(bytes)));
        }
        Ok(entries)
    }

    /// `TAG:NAME:PERMISSIONS`, to which star and bsdtar add `:ID`.
    fn parse_entry(&self, text: &str) -> Result<Entry> {
        let malformed = || invalid!("{text:?} is not an entry of an ACL");
        let (tag, name, permissions, id) = match text.split(':').collect::<Vec<_>>()[..] {
            [tag, permissions] => (tag, "", permissions, ""),
            [tag, name, permissions] => (tag, name, permissions, name),
            [tag, name, permissions, id] => (tag, name, permissions, id),
            _ => return Err(malformed()),
        };
        let find = |ids: &Ids, file: &str| {
            let known = || ids.get(name).copied().or((name == "root").then_some(0));
            id.parse().ok().or_else(known).ok_or_else(|| {
                invalid!(
                    "its ACL names {name:?}, which the image's {file} lacks; \
                     make the archive with `tar --xattrs`, which stores numbers"
                )
            })
        };
        let (tag, id) = match (tag, name) {
            ("user" | "u", "") => (OWNER, NO_ID),
            ("user" | "u", _) => (USER, find(&self.users, "/etc/passwd")?),
            ("group" | "g", "") => (OWNING_GROUP, NO_ID),
            ("group" | "g", _) => (GROUP, find(&self.groups, "/etc/group")?),
            ("mask" | "m", "") => (MASK, NO_ID),
            ("other" | "o", "") => (OTHER, NO_ID),
            _ => return Err(malformed()),
        };
        let permissions = permissions
            .chars()
            .try_fold(0, |bits, letter| match letter {
                'r' => Ok(bits | 4),
                'w' => Ok(bits | 2),
                'x' => Ok(bits | 1),
                '-' => Ok(bits),
                _ => Err(malformed()),
            })?;
        Ok(Entry {
            tag,
            id,
            permissions,
        })
    }
}
