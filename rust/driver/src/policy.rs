// SPDX-License-Identifier: GPL-2.0-only

//! Asking the mount's policies, and replacing them.

use crate::volume::Volume;
use crate::{error, store};
use kernel::prelude::*;
use puzzlefs_mount::{Access, Caller, MountError, Namespace, Operation, ReadFile, Request};
use vfs::backing::Mounter;
use vfs::cred;
use vfs::dentry::Dentry;
use vfs::file::OpeningFile;
use vfs::fs::Action;
use vfs::FileSystem;

/// What the current task does.
struct Question<'a> {
    operation: Operation,
    access: Access,
    ino: u64,
    dentry: &'a Dentry,
    /// That of an xattr, or of an entry in the listing of `dentry`.
    name: &'a [u8],
}

impl<'a> Question<'a> {
    fn new(operation: Operation, dentry: &'a Dentry, name: &'a [u8], ino: u64) -> Self {
        Self {
            operation,
            access: Access::Read,
            ino,
            dentry,
            name,
        }
    }

    fn ask(&self, volume: &Volume) -> Result {
        if !volume.mount.asks_about(self.operation) {
            return Ok(());
        }
        let verdict = volume.account.charge(|| volume.mount.authorize(self));
        verdict.map_err(error)
    }
}

impl Request for Question<'_> {
    fn operation(&self) -> Operation {
        self.operation
    }

    fn access(&self) -> Access {
        self.access
    }

    fn ino(&self) -> u64 {
        self.ino
    }

    fn caller(&self) -> Caller {
        let cred::Caller { uid, gid, pid } = cred::Caller::current();
        Caller { uid, gid, pid }
    }

    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        match self.operation {
            Operation::List => self.dentry.path_of(self.name, buffer).ok(),
            _ => self.dentry.path(buffer).ok(),
        }
    }

    fn xattr(&self) -> Option<&[u8]> {
        (self.operation == Operation::Xattr).then_some(self.name)
    }

    fn cgroup<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        cred::Caller::cgroup(buffer)
    }

    fn command<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        cred::Caller::command(buffer)
    }

    fn namespace(&self, kind: Namespace) -> Option<u64> {
        let number = cred::Caller::namespace(match kind {
            Namespace::Mount => cred::Namespace::Mount,
            Namespace::Pid => cred::Namespace::Pid,
            Namespace::User => cred::Namespace::User,
            Namespace::Net => cred::Namespace::Net,
            Namespace::Uts => cred::Namespace::Uts,
            Namespace::Ipc => cred::Namespace::Ipc,
            Namespace::Cgroup => cred::Namespace::Cgroup,
        });
        number.map(u64::from)
    }
}

pub(crate) fn authorize(volume: &Volume, file: &OpeningFile<'_, impl FileSystem>) -> Result {
    if !volume.mount.has_policy() {
        return Ok(());
    }
    let mut question = Question::new(Operation::Open, file.dentry(), &[], file.inode().ino());
    if file.is_exec() {
        question.access = Access::Exec;
    }
    question.ask(volume)
}

/// Whether a policy asks about something that the VFS would cache.
pub(crate) fn is_guarded(volume: &Volume) -> bool {
    [Operation::Lookup, Operation::Stat, Operation::ReadLink]
        .into_iter()
        .any(|operation| volume.mount.asks_about(operation))
}

pub(crate) fn permit(volume: &Volume, action: Action<'_>, dentry: &Dentry, ino: u64) -> Result {
    let (operation, name): (_, &[u8]) = match action {
        Action::Lookup => (Operation::Lookup, &[]),
        Action::Stat => (Operation::Stat, &[]),
        Action::ReadLink => (Operation::ReadLink, &[]),
        Action::Xattr(name) => (Operation::Xattr, name),
    };
    Question::new(operation, dentry, name, ino).ask(volume)
}

/// Whether the listing of `dir` may show the entry `name`.
pub(crate) fn shows(volume: &Volume, dir: &Dentry, name: &[u8], ino: u64) -> Result<bool> {
    let question = Question::new(Operation::List, dir, name, ino);
    let verdict = volume.account.charge(|| volume.mount.shows(&question));
    verdict.map_err(error)
}

/// Replaces the policies with the files that `asker` finds under their paths.
pub(crate) fn reload(volume: &Volume, asker: &Mounter) -> Result<(), MountError> {
    // Without the type, rustc makes this an `Fn`, whose call as an `FnMut` fails the check of CFI.
    let read_file: &mut ReadFile<'_> = &mut |path, max_len| store::read_file(asker, path, max_len);
    let cache = &volume.services.modules;
    volume
        .account
        .charge(|| volume.mount.reload(read_file, cache))
}
