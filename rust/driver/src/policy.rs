// SPDX-License-Identifier: GPL-2.0-only

//! Asking the mount's extensions whether a file may be opened.

use crate::error;
use crate::volume::Volume;
use kernel::prelude::*;
use puzzlefs_mount::{Access, Caller, Request};
use vfs::file::OpeningFile;
use vfs::FileSystem;

struct Open<'a, 'b, T: FileSystem>(&'a OpeningFile<'b, T>);

impl<T: FileSystem> Request for Open<'_, '_, T> {
    fn access(&self) -> Access {
        if self.0.is_exec() {
            Access::Exec
        } else {
            Access::Read
        }
    }

    fn ino(&self) -> u64 {
        self.0.inode().ino()
    }

    fn caller(&self) -> Caller {
        let vfs::cred::Caller { uid, gid, pid } = vfs::cred::Caller::current();
        Caller { uid, gid, pid }
    }

    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        self.0.dentry().path(buffer).ok()
    }
}

pub(crate) fn authorize(volume: &Volume, file: &OpeningFile<'_, impl FileSystem>) -> Result {
    if !volume.mount.has_policy() {
        return Ok(());
    }
    volume
        .account
        .charge(|| volume.mount.authorize(&Open(file)))
        .map_err(error)
}
