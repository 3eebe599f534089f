//! `diff`.

use std::collections::HashMap;
use std::io::Write;

use anyhow::{Context, Result};
use puzzlefs_image::{Extent, FileType, Inode};
use puzzlefs_rootfs::walk::Walk;
use puzzlefs_store::ImageRef;
use serde_json::Value;

use super::show;
use crate::commands::update;
use crate::open::{self, Contents};
use crate::output::{self, JsonList, Text};

/// Show which paths differ between two images
#[derive(clap::Args)]
#[command(after_help = "\
Each line starts with A (added), D (deleted) or M (modified).

Examples:
  puzzlefs diff ./images:v1 v2
  puzzlefs diff --transfer ./images:v1 v2
  puzzlefs diff --json ./images:v1 ./other:latest")]
pub struct Args {
    /// The old image, as DIR:TAG
    old: ImageRef,
    /// The new image, or only its tag if it is in the same directory
    new: String,
    /// Also compare modification times
    #[arg(long)]
    times: bool,
    /// Say what a pull of the new image would fetch, and which files cost most
    #[arg(long, conflicts_with = "times")]
    transfer: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trust: open::Trust,
}

enum Change {
    Added,
    Deleted,
    /// What differs.
    Modified(Vec<&'static str>),
}

impl Args {
    pub fn run(self) -> Result<()> {
        let new = update::beside(&self.old, &self.new)?;
        if self.transfer {
            return update::show_transfer(&self.old, &new, &self.trust.keys()?, self.json);
        }
        let sides = [
            Side::open(&self.trust, &self.old)?,
            Side::open(&self.trust, &new)?,
        ];
        if self.json {
            let mut list = JsonList::new();
            self.compare(&sides, |path, change| list.push(&describe(path, change)))?;
            return Ok(list.finish()?);
        }
        let mut out = output::stdout();
        self.compare(&sides, |path, change| match change {
            Change::Added => writeln!(out, "A {}", Text(path)),
            Change::Deleted => writeln!(out, "D {}", Text(path)),
            Change::Modified(what) => writeln!(out, "M {} ({})", Text(path), what.join(", ")),
        })?;
        Ok(out.flush()?)
    }

    /// Merges the walks of both trees.
    fn compare(
        &self,
        sides: &[Side; 2],
        mut report: impl FnMut(&[u8], Change) -> std::io::Result<()>,
    ) -> Result<()> {
        let roots = sides.each_ref().map(|side| side.contents.image().root());
        if let Some(change) = self.modification(sides, roots)? {
            report(b"/", change)?;
        }
        let [mut old_walk, mut new_walk] = roots.map(|root| Walk::new(root, b""));
        let (mut old, mut new) = (old_walk.next_name(), new_walk.next_name());
        loop {
            let order = names(old_walk.path()).cmp(names(new_walk.path()));
            match (old, new) {
                (None, None) => return Ok(()),
                (Some(before), Some(after)) if order.is_eq() => {
                    let path = new_walk.path();
                    let change = self.modification(sides, [before.inode, after.inode]);
                    if let Some(change) =
                        change.with_context(|| format!("cannot compare {}", Text(path)))?
                    {
                        report(path, change)?;
                    }
                    (old, new) = (old_walk.next_name(), new_walk.next_name());
                }
                (Some(_), _) if new.is_none() || order.is_lt() => {
                    report(old_walk.path(), Change::Deleted)?;
                    old = old_walk.next_name();
                }
                _ => {
                    report(new_walk.path(), Change::Added)?;
                    new = new_walk.next_name();
                }
            }
        }
    }

    fn modification(&self, sides: &[Side; 2], inodes: [Inode<'_>; 2]) -> Result<Option<Change>> {
        let [old, new] = inodes.map(|inode| inode.attributes());
        if old.kind != new.kind {
            return Ok(Some(Change::Modified(vec!["type"])));
        }
        let [old_xattrs, new_xattrs] = inodes.map(|inode| {
            let mut xattrs: Vec<_> = inode.xattrs().collect();
            xattrs.sort_unstable();
            xattrs
        });
        let differences = [
            (
                "content",
                old.kind == FileType::File && !same_content(sides, inodes)?,
            ),
            ("target", inodes[0].link_target() != inodes[1].link_target()),
            ("device", old.rdev != new.rdev),
            ("mode", old.permissions != new.permissions),
            ("owner", (old.uid, old.gid) != (new.uid, new.gid)),
            ("xattrs", old_xattrs != new_xattrs),
            (
                "links",
                sides[0].links.get(&old.ino) != sides[1].links.get(&new.ino),
            ),
            ("mtime", self.times && old.mtime != new.mtime),
        ];
        let what: Vec<_> = differences
            .iter()
            .filter(|it| it.1)
            .map(|it| it.0)
            .collect();
        Ok((!what.is_empty()).then_some(Change::Modified(what)))
    }
}

struct Side {
    contents: Contents,
    /// For each hard-linked inode, a hash of all its paths.
    links: HashMap<u64, [u8; 32]>,
}

impl Side {
    fn open(trust: &open::Trust, image: &ImageRef) -> Result<Self> {
        let contents = trust.open(image)?;
        let mut links = HashMap::<_, [u8; 32]>::new();
        let mut walk = Walk::new(contents.image().root(), b"");
        while let Some(step) = walk.next_name() {
            if step.inode.kind() != FileType::Directory && step.inode.attributes().nlink > 1 {
                let hash = links.entry(step.inode.ino()).or_default();
                *hash = puzzlefs_host::sha256(&[hash, walk.path()].concat()).0;
            }
        }
        Ok(Self { contents, links })
    }
}

fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
}

/// Equal bytes can lie in different chunks, so those parts are read and compared.
fn same_content(sides: &[Side; 2], inodes: [Inode<'_>; 2]) -> Result<bool> {
    if inodes[0].size() != inodes[1].size() {
        return Ok(false);
    }
    let mut pieces = inodes.map(|inode| inode.pieces().peekable());
    let mut position = 0;
    while let [Some(old), Some(new)] = pieces.each_mut().map(|it| it.peek().copied()) {
        let end = old.end().min(new.end());
        let [old, new] = [old, new].map(|extent| Extent {
            start: position,
            offset: extent.offset + (position - extent.start) as u32,
            len: (end - position) as u32,
            ..extent
        });
        if old != new
            && old.slice(&sides[0].contents.chunk(&old.chunk)?)?
                != new.slice(&sides[1].contents.chunk(&new.chunk)?)?
        {
            return Ok(false);
        }
        position = end;
        for pieces in &mut pieces {
            pieces.next_if(|extent| extent.end() == end);
        }
    }
    Ok(true)
}

fn describe(path: &[u8], change: Change) -> Value {
    let mut object = show::path_object(path);
    object["change"] = match change {
        Change::Added => "added",
        Change::Deleted => "deleted",
        Change::Modified(what) => {
            object["differs"] = what.into();
            "modified"
        }
    }
    .into();
    object
}
