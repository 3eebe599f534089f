// SPDX-License-Identifier: GPL-2.0-only

//! The image's inodes and directories, in the VFS's terms.

use crate::crew::Crew;
use crate::policy;
use kernel::prelude::*;
use puzzlefs_image::FileType;
use puzzlefs_mount::Operation;
use vfs::dir::DirEmitter;
use vfs::inode::{Attributes, Kind};
use vfs::super_block::Device;

/// A view of the metadata in place, which is cheaper to get again than to keep.
pub(crate) type Record<'a> = puzzlefs_image::Inode<'a>;

fn kind(file_type: FileType) -> Kind {
    match file_type {
        FileType::Fifo => Kind::Fifo,
        FileType::CharDevice => Kind::CharDevice,
        FileType::Directory => Kind::Directory,
        FileType::BlockDevice => Kind::BlockDevice,
        FileType::File => Kind::File,
        FileType::Symlink => Kind::Symlink,
        FileType::Socket => Kind::Socket,
    }
}

pub(crate) fn attributes(record: Record<'_>) -> Attributes<'_> {
    let stat = record.attributes();
    Attributes {
        kind: kind(stat.kind),
        permissions: stat.permissions,
        uid: stat.uid,
        gid: stat.gid,
        links: stat.nlink,
        size: stat.size,
        blocks: record.blocks(),
        modified: (stat.mtime.secs, stat.mtime.nanos),
        device: Device::new(stat.rdev.major.into(), stat.rdev.minor.into()),
        target: record.link_target(),
        has_xattrs: record.has_xattrs(),
    }
}

pub(crate) fn list(crew: &Crew, dir: Record<'_>, entries: &mut DirEmitter<'_>) -> Result {
    let volume = &crew.volume;
    let may_hide = volume.mount.asks_about(Operation::List);
    for entry in dir.try_entries_from(entries.position(), crew) {
        let entry = entry?;
        let (ino, next) = (entry.inode.ino(), entry.offset.saturating_add(1));
        if may_hide && !policy::shows(volume, entries.dentry(), entry.name, ino)? {
            continue;
        }
        if !entries.emit(entry.name, ino, kind(entry.inode.kind()), next) {
            break;
        }
    }
    Ok(())
}
