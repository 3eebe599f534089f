//! `ls`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result};
use puzzlefs_image::{FileType, Inode};
use puzzlefs_rootfs::walk::Walk;
use puzzlefs_store::ImageRef;
use serde_json::{Value, json};

use super::show;
use crate::calendar;
use crate::open;
use crate::output::{self, JsonList, Text};

/// List files of an image
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  puzzlefs ls -l ./images:v1 /etc
  puzzlefs ls -R --json ./images:v1")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// A directory or file in the image
    #[arg(default_value = "/")]
    path: OsString,
    /// Show mode, links, owner, size and time (UTC)
    #[arg(short, long)]
    long: bool,
    /// List all that is below, with full paths
    #[arg(short = 'R', long)]
    recursive: bool,
    /// Print JSON, with all attributes
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    keys: open::Keys,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (_, image) = self.keys.metadata(&self.image)?;
        let path = self.path.as_bytes();
        let mut start = image
            .resolve_no_follow(path)
            .with_context(|| format!("{} in {}", Text(path), self.image))?;
        // As in ls(1), a link to a directory is followed unless details are asked for.
        if let Ok(target) = image.resolve(path)
            && target.kind() == FileType::Directory
            && !(self.long || self.json)
        {
            start = target;
        }
        if self.json {
            let mut list = JsonList::new();
            self.each(start, |path, _, inode| list.push(&describe(path, inode)))?;
            return Ok(list.finish()?);
        }
        let mut out = output::stdout();
        self.each(start, |_, shown, inode| match self.long {
            true => writeln!(out, "{}", long_line(shown, inode)),
            false => writeln!(out, "{}", Text(shown)),
        })?;
        Ok(out.flush()?)
    }

    /// Calls `print` with each path, the part of it that a line shows, and its inode.
    fn each(
        &self,
        start: Inode<'_>,
        mut print: impl FnMut(&[u8], &[u8], Inode<'_>) -> std::io::Result<()>,
    ) -> std::io::Result<()> {
        let path = self.path.as_bytes();
        if start.kind() != FileType::Directory {
            return print(path, path, start);
        }
        if self.recursive {
            let mut walk = Walk::new(start, path);
            while let Some(step) = walk.next_name() {
                print(walk.path(), walk.path(), step.inode)?;
            }
            return Ok(());
        }
        let dir = path.strip_suffix(b"/").unwrap_or(path);
        start
            .entries()
            .try_for_each(|entry| print(&[dir, entry.name].join(&b'/'), entry.name, entry.inode))
    }
}

fn long_line(name: &[u8], inode: Inode<'_>) -> String {
    let it = inode.attributes();
    let size = match it.kind.is_device() {
        true => format!("{}, {}", it.rdev.major, it.rdev.minor),
        false => it.size.to_string(),
    };
    let target = inode
        .link_target()
        .map(|target| format!(" -> {}", Text(target)));
    format!(
        "{} {:>3} {:>5} {:>5} {size:>10} {} {}{}",
        show::mode(&it),
        it.nlink,
        it.uid,
        it.gid,
        calendar::show(it.mtime.secs),
        Text(name),
        target.unwrap_or_default(),
    )
}

fn describe(path: &[u8], inode: Inode<'_>) -> Value {
    let it = inode.attributes();
    let xattrs = inode.xattrs().map(|xattr| {
        let mut object = json!({ "value_hex": hex::encode(xattr.value) });
        show::set_bytes(&mut object, "name", xattr.name);
        object
    });
    let mut object = json!({
        "type": show::kind(it.kind).0,
        "ino": it.ino,
        "mode": format!("{:04o}", it.permissions),
        "nlink": it.nlink,
        "uid": it.uid,
        "gid": it.gid,
        "size": it.size,
        "mtime": it.mtime.secs,
        "mtime_nsec": it.mtime.nanos,
        "xattrs": xattrs.collect::<Value>(),
    });
    show::set_bytes(&mut object, "path", path);
    if let Some(target) = inode.link_target() {
        show::set_bytes(&mut object, "target", target);
    }
    if it.kind.is_device() {
        object["rdev_major"] = it.rdev.major.into();
        object["rdev_minor"] = it.rdev.minor.into();
    }
    object
}
