//! The two passes over the tree: one makes every name, the other finishes the directories.
//!
//! Until the second pass a new directory is open only to its maker. So nobody else can swap a
//! name in it, and a hard link can reach into it whatever its final mode is.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use puzzlefs_image::{FileType, Inode};
use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::Observer;
use super::attributes::Node;
use super::cursor::{Cursor, open_dir};
use super::losses::{Losses, spares_other_names};
use crate::open::Contents;
use crate::text::Text;
use crate::walk::{Step, Walk};

const PRIVATE_FILE: Mode = Mode::RUSR.union(Mode::WUSR);

pub struct Extraction<'a> {
    contents: &'a Contents,
    root: OwnedFd,
    /// The first path of each inode that has several.
    first_paths: HashMap<u64, Vec<u8>>,
    losses: Losses,
    /// How many names were not made, and which of them are directories.
    left_out: u64,
    left_out_directories: HashSet<u64>,
    observer: &'a dyn Observer,
}

impl<'a> Extraction<'a> {
    /// Returns the number of names that were left out.
    pub fn run(contents: &'a Contents, dir: &Path, observer: &'a dyn Observer) -> Result<u64> {
        std::fs::create_dir_all(dir)?;
        let root = fs::open(dir, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        let mut extraction = Self {
            contents,
            root: root.map_err(io::Error::from)?,
            first_paths: HashMap::new(),
            losses: Losses::default(),
            left_out: 0,
            left_out_directories: HashSet::new(),
            observer,
        };
        reuse(extraction.root.as_fd());
        extraction.each_step(|this, cursor, step, path| {
            if !step.leaving {
                observer.making(path);
            }
            this.make(cursor, step, path)
        })?;
        extraction.each_step(Self::finish_directory)?;
        let root = Node::Open(extraction.root.as_fd());
        root.restore(contents.image().root(), b"/", &mut extraction.losses)?;
        extraction.losses.report(observer);
        Ok(extraction.left_out)
    }

    fn each_step(
        &mut self,
        mut act: impl FnMut(&mut Self, &mut Cursor, Step<'_>, &[u8]) -> io::Result<()>,
    ) -> Result<()> {
        let mut cursor = Cursor::new(&self.root)?;
        let mut walk = Walk::new(self.contents.image().root(), b"");
        while let Some(step) = walk.next() {
            let ino = step.inode.ino();
            if self.left_out_directories.contains(&ino) {
                walk.prune();
                continue;
            }
            match act(self, &mut cursor, step, walk.path()) {
                Err(error) if !step.leaving && spares_other_names(&error) => {
                    self.leave_out(walk.path(), &error);
                    if step.inode.kind() == FileType::Directory {
                        self.left_out_directories.insert(ino);
                        walk.prune();
                    }
                }
                result => result.with_context(|| Text(walk.path()).to_string())?,
            }
        }
        Ok(())
    }

    fn leave_out(&mut self, path: &[u8], cause: &dyn std::fmt::Display) {
        self.observer.warn(format_args!("{}: {cause}", Text(path)));
        self.left_out += 1;
    }

    fn make(&mut self, cursor: &mut Cursor, step: Step<'_>, path: &[u8]) -> io::Result<()> {
        let Step {
            name,
            inode,
            leaving,
        } = step;
        if leaving {
            return cursor.leave().map(drop);
        }
        if inode.kind() == FileType::Directory {
            return make_directory(cursor, name);
        }
        let dir = cursor.dir();
        if let Some(first) = self.first_paths.get(&inode.ino()) {
            // A name that cannot be a link becomes a copy, to which the later ones link.
            let linked = self.link(first, dir, name)?;
            if self.losses.tolerate("hard links", path, linked)? {
                return Ok(());
            }
        }
        let made = match inode.kind() {
            FileType::File => self.make_file(dir, step, path)?,
            _ => self.make_special(dir, step, path)?,
        };
        if made && inode.attributes().nlink > 1 {
            self.first_paths.insert(inode.ino(), path.into());
        }
        Ok(())
    }

    fn link(
        &self,
        first: &[u8],
        dir: BorrowedFd<'_>,
        name: &[u8],
    ) -> io::Result<Result<(), Errno>> {
        let mut names = first[1..].split(|&byte| byte == b'/');
        let first_name = names.next_back().unwrap_or_default();
        let first_dir = names.try_fold(self.root.try_clone()?, open_dir)?;
        let link = || fs::linkat(&first_dir, first_name, dir, name, AtFlags::empty());
        Ok(replace(dir, name, link))
    }

    fn make_file(&mut self, dir: BorrowedFd<'_>, step: Step<'_>, path: &[u8]) -> io::Result<bool> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let create = || fs::openat(dir, step.name, flags, PRIVATE_FILE);
        let file = File::from(replace(dir, step.name, create)?);
        let Err(error) = self.fill(&file, step.inode) else {
            Node::Open(file.as_fd()).restore(step.inode, path, &mut self.losses)?;
            return Ok(true);
        };
        // A part of a file must not pass for the whole.
        fs::unlinkat(dir, step.name, AtFlags::empty())?;
        let damage = match error.downcast::<io::Error>() {
            Ok(failed_write) => return Err(failed_write),
            Err(damage) => damage,
        };
        self.leave_out(path, &damage);
        Ok(false)
    }

    /// Writes a file's data, with holes for long runs of zeros.
    fn fill(&self, file: &File, inode: Inode<'_>) -> Result<()> {
        const SHORTEST_HOLE: usize = 16 << 10;
        let mut ends_in_hole = false;
        for extent in inode.pieces() {
            let chunk = self.contents.chunk(&extent.chunk)?;
            let bytes = extent.slice(&chunk)?;
            ends_in_hole = extent.is_hole()
                || (bytes.len() >= SHORTEST_HOLE && bytes.iter().all(|&byte| byte == 0));
            if !ends_in_hole {
                file.write_all_at(bytes, extent.start)?;
            }
            self.observer.wrote(extent.len.into());
        }
        if ends_in_hole {
            file.set_len(inode.size())?;
        }
        Ok(())
    }

    fn make_special(
        &mut self,
        dir: BorrowedFd<'_>,
        step: Step<'_>,
        path: &[u8],
    ) -> io::Result<bool> {
        let Step { name, inode, .. } = step;
        if let Some(target) = inode.link_target() {
            replace(dir, name, || fs::symlinkat(target, dir, name))?;
        } else {
            let it = inode.attributes();
            let kind = fs::FileType::from_raw_mode(it.mode());
            let device = fs::makedev(it.rdev.major, it.rdev.minor);
            let made = replace(dir, name, || {
                fs::mknodat(dir, name, kind, PRIVATE_FILE, device)
            });
            if !self.losses.tolerate("special files", path, made)? {
                return Ok(false);
            }
        }
        Node::Named(dir, name).restore(inode, path, &mut self.losses)?;
        Ok(true)
    }

    fn finish_directory(
        &mut self,
        cursor: &mut Cursor,
        step: Step<'_>,
        path: &[u8],
    ) -> io::Result<()> {
        match (step.inode.kind(), step.leaving) {
            (FileType::Directory, false) => cursor.enter(step.name),
            (FileType::Directory, true) => {
                Node::Open(cursor.leave()?.as_fd()).restore(step.inode, path, &mut self.losses)
            }
            _ => Ok(()),
        }
    }
}

/// Makes a directory or reuses one, and enters it.
fn make_directory(cursor: &mut Cursor, name: &[u8]) -> io::Result<()> {
    let dir = cursor.dir();
    let existing = fs::statat(dir, name, AtFlags::SYMLINK_NOFOLLOW);
    if !existing.is_ok_and(|stat| fs::FileType::from_raw_mode(stat.st_mode).is_dir()) {
        replace(dir, name, || fs::mkdirat(dir, name, Mode::RWXU))?;
        return cursor.enter(name);
    }
    cursor.enter(name)?;
    reuse(cursor.dir());
    Ok(())
}

/// Lets the owner write to a directory that was there, and stops new files inheriting its ACL.
/// If that is not allowed, the first write reports it.
fn reuse(dir: BorrowedFd<'_>) {
    if let Ok(stat) = fs::fstat(dir) {
        let _ = fs::fchmod(dir, Mode::from_raw_mode(stat.st_mode) | Mode::RWXU);
    }
    for acl in ["system.posix_acl_default", "system.posix_acl_access"] {
        let _ = fs::fremovexattr(dir, acl);
    }
}

/// Calls `create`, removing a file or an empty directory that is in its way.
fn replace<T>(
    dir: BorrowedFd<'_>,
    name: &[u8],
    create: impl Fn() -> Result<T, Errno>,
) -> Result<T, Errno> {
    match create() {
        Err(Errno::EXIST) => {}
        result => return result,
    }
    match fs::unlinkat(dir, name, AtFlags::empty()) {
        Err(Errno::ISDIR) => fs::unlinkat(dir, name, AtFlags::REMOVEDIR)?,
        result => result?,
    }
    create()
}
