//! Linux's rules for an inode, applied as it is read so that a message can name it.

use std::collections::HashSet;

use puzzlefs_base::Escaped;
use puzzlefs_format::limits;

use crate::{
    Options, Result, acl,
    error::invalid,
    limits::MAX_XATTR_LIST_LEN,
    tree::{Kind, Node},
};

pub struct Rules<'a> {
    options: &'a Options<'a>,
    /// The xattr names that were warned about.
    reported: HashSet<Vec<u8>>,
    reported_id: bool,
    /// Global pax records can put large xattrs on any number of small entries.
    xattr_bytes: usize,
}

impl<'a> Rules<'a> {
    pub fn new(options: &'a Options<'a>) -> Self {
        Self {
            options,
            reported: HashSet::new(),
            reported_id: false,
            xattr_bytes: 0,
        }
    }

    /// Drops the xattrs that Linux could not hold, and refuses what exceeds its limits.
    pub fn admit(&mut self, node: &mut Node, path: &[u8]) -> Result<()> {
        match &node.kind {
            Kind::Symlink(target) => {
                check_text("its target", target, limits::MAX_TARGET_LEN)?;
                node.stat.permissions = 0o777;
            }
            Kind::CharDevice(device) | Kind::BlockDevice(device)
                if device.major > limits::MAX_MAJOR || device.minor > limits::MAX_MINOR =>
            {
                let (major, minor) = (device.major, device.minor);
                return Err(invalid!("Linux has no device number {major}:{minor}"));
            }
            _ => {}
        }
        for id in [&mut node.stat.uid, &mut node.stat.gid] {
            if *id == acl::NO_ID {
                *id = 0;
                if !std::mem::replace(&mut self.reported_id, true) {
                    self.options.observer.warn(&format!(
                        "{}: the id {}, which Linux reserves, becomes 0 here and elsewhere",
                        Escaped(path),
                        acl::NO_ID
                    ));
                }
            }
        }
        let kind = &node.kind;
        node.xattrs.retain(|name, _| self.keeps(kind, name, path));

        let mut list_len = 0;
        for (name, value) in &node.xattrs {
            check_text("the name of an xattr", name, limits::MAX_NAME_LEN)?;
            let what = format_args!("the xattr {}", Escaped(name));
            check_len(what, value.len(), limits::MAX_XATTR_VALUE_LEN)?;
            if acl::is_acl(name) && !acl::is_valid(value) {
                return Err(invalid!("{what} is not a valid ACL"));
            }
            list_len += name.len() + 1;
            self.xattr_bytes += name.len() + value.len();
        }
        check_len("the list of its xattrs", list_len, MAX_XATTR_LIST_LEN)?;
        self.xattr_bytes += node.text_acls.as_ref().map_or(0, |acls| acls.len());
        if self.xattr_bytes > limits::MAX_METADATA_LEN {
            return Err(invalid!(
                "the xattrs so far are more than an image can hold"
            ));
        }
        Ok(())
    }

    fn keeps(&mut self, kind: &Kind, name: &[u8], path: &[u8]) -> bool {
        if name == b"security.selinux" {
            return self.options.keep_selinux_labels;
        }
        let is_in = |namespace: &[u8]| name.len() > namespace.len() && name.starts_with(namespace);
        let allowed = match (name, kind) {
            (acl::ACCESS, kind) => !matches!(kind, Kind::Symlink(_)),
            (acl::DEFAULT, kind) => matches!(kind, Kind::Directory(_)),
            (_, Kind::File(_) | Kind::Directory(_)) if is_in(b"user.") => true,
            _ => is_in(b"trusted.") || is_in(b"security."),
        };
        if !allowed && self.reported.insert(name.to_vec()) {
            self.options.observer.warn(&format!(
                "{}: the xattr {} is left out, here and wherever else Linux does not allow it",
                Escaped(path),
                Escaped(name)
            ));
        }
        allowed
    }
}

fn check_text(what: &str, text: &[u8], most: usize) -> Result<()> {
    if text.is_empty() || text.contains(&0) {
        return Err(invalid!("{what} is empty or has a NUL"));
    }
    check_len(what, text.len(), most)
}

fn check_len(what: impl std::fmt::Display, len: usize, most: usize) -> Result<()> {
    if len > most {
        return Err(invalid!("{what} has {len} bytes; Linux allows {most}"));
    }
    Ok(())
}
