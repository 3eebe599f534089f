// SPDX-License-Identifier: GPL-2.0-only

//! A whole file system on the `vfs` crate: a directory with a greeting and a link to it.
//!
//! ```text
//! mount -t hellofs -o name=Ada none /mnt
//! cat /mnt/link
//! ```

#![no_std]
#![feature(used_with_arg)]
#![forbid(unsafe_code)]

extern crate kernel;

use kernel::c_str;
use kernel::prelude::*;
use vfs::context::MountLog;
use vfs::dir::DirEmitter;
use vfs::folio::Folios;
use vfs::fs::OptionVisitor;
use vfs::inode::{Attributes, Inode, Kind};
use vfs::super_block::{Statistics, SuperParams};
use vfs::FileSystem;

vfs::module_fs! {
    type: HelloFs,
    name: "hellofs",
    description: "A sample file system",
    license: "GPL v2",
}

const ROOT: u64 = 1;
const GREETING: u64 = 2;
const LINK: u64 = 3;
const ENTRIES: [(&[u8], u64, Kind); 2] = [
    (b"hello", GREETING, Kind::File),
    (b"link", LINK, Kind::Symlink),
];

struct HelloFs {
    name: KVec<u8>,
    greeting: KVec<u8>,
}

impl FileSystem for HelloFs {
    const NAME: &'static CStr = c_str!("hellofs");
    const MAGIC: u32 = u32::from_be_bytes(*b"helo");

    type Global = ();
    /// Whom to greet.
    type Options = KVec<u8>;
    type Node = ();

    fn start() -> Result {
        Ok(())
    }

    fn set_option(name: &mut KVec<u8>, key: &[u8], value: Option<&[u8]>, log: &MountLog) -> Result {
        let (b"name", Some(value)) = (key, value) else {
            return Err(log.fail(EINVAL, format_args!("the only option is name=NAME")));
        };
        *name = KVec::new();
        Ok(name.extend_from_slice(value, GFP_KERNEL)?)
    }

    fn mount(
        (): &(),
        name: KVec<u8>,
        _: Option<&[u8]>,
        _: &MountLog,
    ) -> Result<(Self, SuperParams)> {
        let mut greeting = KVec::new();
        let whom: &[u8] = if name.is_empty() { b"world" } else { &name };
        for part in [b"Hello, ", whom, b"!\n"] {
            greeting.extend_from_slice(part, GFP_KERNEL)?;
        }
        let params = SuperParams {
            root: ROOT,
            uuid: [0; 16],
            stack_depth: 0,
            readahead: vfs::PAGE_SIZE,
            sharing_group: None,
        };
        Ok((Self { name, greeting }, params))
    }

    fn options(&self, visit: &mut OptionVisitor<'_>) {
        if !self.name.is_empty() {
            visit(b"name", Some(&self.name));
        }
    }

    fn statistics(&self) -> Statistics {
        Statistics {
            bytes: self.greeting.len() as u64,
            inodes: LINK,
        }
    }

    fn node(&self, ino: u64) -> Result<(Attributes<'_>, ())> {
        let (kind, permissions, links, size) = match ino {
            ROOT => (Kind::Directory, 0o555, 2, 0),
            GREETING => (Kind::File, 0o444, 1, self.greeting.len()),
            LINK => (Kind::Symlink, 0o777, 1, b"hello".len()),
            _ => return Err(ENOENT),
        };
        let attributes = Attributes {
            kind,
            permissions,
            uid: 0,
            gid: 0,
            links,
            size: size as u64,
            blocks: size.div_ceil(512) as u64,
            modified: (0, 0),
            device: None,
            target: (ino == LINK).then_some(b"hello"),
            has_xattrs: false,
        };
        Ok((attributes, ()))
    }

    fn lookup(_: &Inode<Self>, name: &[u8]) -> Result<Option<u64>> {
        Ok(ENTRIES
            .iter()
            .find(|entry| entry.0 == name)
            .map(|entry| entry.1))
    }

    fn parent(_: &Inode<Self>) -> Result<u64> {
        Ok(ROOT)
    }

    fn read_dir(_: &Inode<Self>, entries: &mut DirEmitter<'_>) -> Result {
        for (&(name, ino, kind), next) in ENTRIES.iter().zip([1, 2]) {
            if entries.position() < next && !entries.emit(name, ino, kind, next) {
                break;
            }
        }
        Ok(())
    }

    fn fill(inode: &Inode<Self>, folios: &mut Folios<'_>) -> Result {
        let wanted = folios.remaining();
        folios.write(
            inode
                .mount()
                .greeting
                .get(wanted.start as usize..wanted.end as usize)
                .ok_or(EIO)?,
        )
    }
}
