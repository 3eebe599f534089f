//! Work on directories of plain files.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use crate::record::Usage;

/// Up to this many files are synced singly, which does not wait for other programs' writes.
const FEW_FILES: usize = 64;

/// Replaces a file atomically and durably.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let temporary = path.with_extension("new");
    let mut file = File::create(&temporary)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(&temporary, path)?;
    sync(path.parent().unwrap_or(path))
}

pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Makes all that is below `dir` durable.
pub fn sync_tree(dir: &Path) -> io::Result<()> {
    let first: Result<Vec<_>, _> = WalkDir::new(dir).into_iter().take(FEW_FILES + 1).collect();
    let sync_one = |entry: &walkdir::DirEntry| {
        // A container that still runs could put a link or a fifo in the file's place.
        use rustix::fs::{Mode, OFlags, fsync, open};
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        open(entry.path(), flags, Mode::empty()).and_then(fsync)
    };
    if let Some(entries) = first.ok().filter(|all| all.len() <= FEW_FILES) {
        let has_data =
            |it: &&walkdir::DirEntry| it.file_type().is_file() || it.file_type().is_dir();
        if entries
            .iter()
            .filter(has_data)
            .try_for_each(sync_one)
            .is_ok()
        {
            return Ok(());
        }
    }
    Ok(rustix::fs::syncfs(File::open(dir)?)?)
}

/// What the tree takes on disk. Files that vanish meanwhile do not count.
pub fn usage(dir: &Path) -> Usage {
    let (mut usage, mut linked) = (Usage::default(), HashSet::new());
    let entries = WalkDir::new(dir).into_iter().flatten();
    for metadata in entries.filter_map(|entry| entry.metadata().ok()) {
        if metadata.is_dir() || metadata.nlink() == 1 || linked.insert(metadata.ino()) {
            usage.bytes += metadata.blocks() * 512;
            usage.inodes += 1;
        }
    }
    usage
}

pub fn is_empty(dir: &Path) -> io::Result<bool> {
    Ok(fs::read_dir(dir)?.next().is_none())
}

/// The names in a directory that are text, as all of ours are.
pub fn names(dir: &Path) -> io::Result<Vec<String>> {
    let entries: Vec<_> = fs::read_dir(dir)?.collect::<Result<_, _>>()?;
    let names = entries.iter().map(|entry| entry.file_name().into_string());
    Ok(names.flatten().collect())
}

/// A container can nest directories deeper than `remove_dir_all` has stack or descriptors for.
pub fn remove_trees(dirs: &[PathBuf]) -> Result<()> {
    for batch in dirs.chunks(256) {
        let mut rm = Command::new("rm");
        let status = rm.arg("-rf").args(batch).stdin(Stdio::null()).status();
        ensure!(status.context("cannot run rm")?.success(), "rm failed");
    }
    Ok(())
}
