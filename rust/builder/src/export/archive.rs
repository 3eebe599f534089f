//! An image's tree as a pax archive.

use std::{
    collections::HashMap,
    io::{self, Write},
};

use puzzlefs_base::Escaped;
use puzzlefs_format::Stat;
use puzzlefs_image::{FileType, Image, Inode};

use super::content::{Content, LoadChunk, data_runs};
use crate::{
    Observer, Result,
    error::{Context, invalid},
    origin,
    tar::{Member, MemberKind, TarWriter},
};

/// An image to export.
#[derive(Clone, Copy)]
pub struct Export<'a> {
    /// Its metadata.
    pub image: &'a Image,
    /// Reads its chunks.
    pub load: &'a LoadChunk<'a>,
    /// Gets warnings, and the bytes of files as they are read.
    pub observer: &'a dyn Observer,
}

/// What becomes of holes in an archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holes {
    /// They take no room. GNU tar, bsdtar, Go and Python read this, and BusyBox does not.
    Sparse,
    /// They are written as zeros.
    Filled,
}

impl Export<'_> {
    /// Writes the tree as a pax archive, in the order of names. The config goes in a comment.
    ///
    /// # Errors
    ///
    /// If a file cannot be read, or `output` written. The archive then has no end marker.
    pub fn to_tar(&self, output: impl Write, holes: Holes) -> Result<()> {
        let mut tar = TarWriter::new(output);
        if let Some(config) = self.image.config() {
            tar.comment(&origin::comment_with(config));
        }
        self.write_tree(tar, holes, |_| Ok(()))
    }

    /// Writes the tree as the only layer of a container image.
    ///
    /// # Errors
    ///
    /// As for [`to_tar`](Self::to_tar), and if a name would be a whiteout there.
    pub fn to_layer(&self, output: impl Write) -> Result<()> {
        // The image specification advises against sparse entries.
        self.write_tree(TarWriter::new(output), Holes::Filled, |name| {
            match name.starts_with(b".wh.") {
                true => Err(invalid!(
                    "a layer cannot hold this name; export a tar archive"
                )),
                false => Ok(()),
            }
        })
    }

    fn write_tree(
        &self,
        mut tar: TarWriter<impl Write>,
        holes: Holes,
        check_name: fn(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let root = self.image.root();
        self.write_member(&mut tar, root, b"", None, holes)?;
        let mut first_paths = HashMap::<u64, Vec<u8>>::new();
        let (mut open, mut path) = (vec![(root.entries(), 0)], Vec::new());
        while let Some((entries, len)) = open.last_mut() {
            path.truncate(*len);
            let Some(entry) = entries.next() else {
                open.pop();
                continue;
            };
            let inode = entry.inode;
            path.extend(entry.name);
            let first = first_paths.get(&inode.ino()).map(Vec::as_slice);
            check_name(entry.name)
                .and_then(|()| self.write_member(&mut tar, inode, &path, first, holes))
                .within(format_args!("/{}", Escaped(&path)))?;
            if inode.kind() == FileType::Directory {
                path.push(b'/');
                open.push((inode.entries(), path.len()));
            } else if first.is_none() && inode.attributes().nlink > 1 {
                first_paths.insert(inode.ino(), path.clone());
            }
        }
        Ok(tar.finish()?.flush()?)
    }

    fn write_member(
        &self,
        tar: &mut TarWriter<impl Write>,
        inode: Inode<'_>,
        path: &[u8],
        first_path: Option<&[u8]>,
        holes: Holes,
    ) -> Result<()> {
        let it = inode.attributes();
        // A hard link has them too, since engines set its owner, which drops capabilities.
        let xattrs: Vec<_> = inode.xattrs().collect();
        let member = |kind| Member {
            path,
            kind,
            stat: Stat {
                permissions: it.permissions,
                uid: it.uid,
                gid: it.gid,
                mtime: it.mtime,
            },
            xattrs: &xattrs,
        };
        let kind = match (it.kind, first_path) {
            (FileType::Socket, _) => {
                let path = Escaped(path);
                (self.observer).warn(&format!("/{path} is left out: tar has no sockets"));
                return Ok(());
            }
            (_, Some(first)) => MemberKind::HardLink(first),
            (FileType::File, _) => {
                return self.write_file(tar, inode, member(MemberKind::File(it.size)), holes);
            }
            (FileType::Directory, _) => MemberKind::Directory,
            (FileType::Symlink, _) => MemberKind::Symlink(inode.link_target().unwrap_or_default()),
            (FileType::CharDevice, _) => MemberKind::CharDevice(it.rdev),
            (FileType::BlockDevice, _) => MemberKind::BlockDevice(it.rdev),
            (FileType::Fifo, _) => MemberKind::Fifo,
        };
        Ok(tar.append(&member(kind), io::empty())?)
    }

    fn write_file(
        &self,
        tar: &mut TarWriter<impl Write>,
        file: Inode<'_>,
        member: Member<'_>,
        holes: Holes,
    ) -> Result<()> {
        if let Some(bytes) = file.generated_bytes() {
            return Ok(tar.append(&member, bytes)?);
        }
        let (size, extents) = (file.size(), &file.extents().map_err(io::Error::other)?);
        let is_sparse = holes == Holes::Sparse && file.is_sparse();
        let runs = match is_sparse {
            true => data_runs(file, extents),
            false => std::iter::once(0..size).collect(),
        };
        let content = Content {
            file,
            extents,
            runs: runs.clone().into_iter(),
            load: self.load,
            observer: self.observer,
            current: None,
        };
        let kind = match is_sparse {
            true => MemberKind::Sparse { size, runs: &runs },
            false => member.kind,
        };
        Ok(tar.append(&Member { kind, ..member }, content)?)
    }
}
