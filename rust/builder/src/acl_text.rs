//! POSIX ACLs as `tar --acls` writes them: text, with the names of users and groups.

use std::collections::{HashMap, HashSet};

use puzzlefs_base::Escaped;

use crate::{
    Observer, Result,
    acl::{
        ACCESS, DEFAULT, Entry, GROUP, MASK, NO_ID, OTHER, OWNER, OWNING_GROUP, USER, encode,
        is_valid,
    },
    error::{Context, invalid},
    read::read_document,
    tree::{Kind, Node, Tree},
    walk::Walk,
};

/// Turns text ACLs into xattrs. Names are those of the image's users and groups, not the host's.
pub fn resolve(tree: &mut Tree, observer: &dyn Observer) -> Result<()> {
    if tree.ids().all(|id| tree[id].text_acls.is_none()) {
        return Ok(());
    }
    let accounts = Accounts {
        users: read_ids(tree, "/etc/passwd")?,
        groups: read_ids(tree, "/etc/group")?,
    };
    let walk = Walk::new(tree)?;
    let (mut parsed, mut reported) = (Vec::new(), HashSet::new());
    for visit in &walk.visits {
        let node = &tree[visit.id];
        let Some(acls) = &node.text_acls else {
            continue;
        };
        for (xattr, text) in [(ACCESS, &acls.access), (DEFAULT, &acls.default)] {
            if !text.is_empty() && !node.xattrs.contains_key(xattr) {
                let mut unknown = |name: &str, file| {
                    if reported.insert((name.to_owned(), file)) {
                        observer.warn(&format!(
                            "/{}: its ACL names {name:?}, which the image's {file} lacks, so that \
                             entry is left out everywhere; `tar --xattrs` would store numbers",
                            Escaped(&walk.path(visit))
                        ));
                    }
                };
                let entries = walk.blame(visit, accounts.parse(text, &mut unknown))?;
                parsed.push((visit.id, xattr, entries));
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

/// Is told of a name that this file of accounts lacks.
type Unknown<'a> = dyn FnMut(&str, &'static str) + 'a;

struct Accounts {
    users: Ids,
    groups: Ids,
}

impl Accounts {
    fn parse(&self, bytes: &[u8], unknown: &mut Unknown<'_>) -> Result<Vec<Entry>> {
        let text = String::from_utf8_lossy(bytes);
        let mut entries = text
            .lines()
            .flat_map(|line| line.split('#').next().unwrap_or_default().split(','))
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
            .filter_map(|entry| self.parse_entry(entry, unknown).transpose())
            .collect::<Result<Vec<_>>>()?;
        entries.sort();
        if !is_valid(&encode(&entries)) {
            return Err(invalid!("\"{}\" is not a valid ACL", Escaped(bytes)));
        }
        Ok(entries)
    }

    /// `TAG:NAME:PERMISSIONS`, to which star and bsdtar add `:ID`.
    fn parse_entry(&self, text: &str, unknown: &mut Unknown<'_>) -> Result<Option<Entry>> {
        let malformed = || invalid!("{text:?} is not an entry of an ACL");
        let (tag, name, permissions, id) = match text.split(':').collect::<Vec<_>>()[..] {
            [tag, permissions] => (tag, "", permissions, ""),
            [tag, name, permissions] => (tag, name, permissions, name),
            [tag, name, permissions, id] => (tag, name, permissions, id),
            _ => return Err(malformed()),
        };
        let mut find = |ids: &Ids, file| {
            let known = || ids.get(name).copied().or((name == "root").then_some(0));
            let found = id.parse().ok().or_else(known);
            if found.is_none() {
                unknown(name, file);
            }
            found
        };
        let (tag, id) = match (tag, name) {
            ("user" | "u", "") => (OWNER, Some(NO_ID)),
            ("user" | "u", _) => (USER, find(&self.users, "/etc/passwd")),
            ("group" | "g", "") => (OWNING_GROUP, Some(NO_ID)),
            ("group" | "g", _) => (GROUP, find(&self.groups, "/etc/group")),
            ("mask" | "m", "") => (MASK, Some(NO_ID)),
            ("other" | "o", "") => (OTHER, Some(NO_ID)),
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
        Ok(id.map(|id| Entry {
            tag,
            id,
            permissions,
        }))
    }
}
