//! Writing an inode's record, and all that it points to.

use super::{Body, Chunk, Encoder, Entry, FOREIGN_CHUNK, Inode, Piece};
use crate::capnp::{Builder, Object};
use crate::model::{check_range, check_target};
use crate::parts::Links;
use crate::schema::layout::{self, *};
use crate::{Device, Encoding, Error, FileType, ROOT_INO, check_name, limits};

impl Encoder {
    /// Writes the next inode. Numbers ascend, from the root directory's.
    pub fn add_inode(&mut self, inode: &Inode<'_>) -> Result<(), Error> {
        self.add_linked_inode(inode, Links::default())
    }

    /// Like [`Encoder::add_inode`]. Only an image in parts stores the links.
    pub fn add_linked_inode(&mut self, inode: &Inode<'_>, links: Links) -> Result<(), Error> {
        let is_root = inode.ino == ROOT_INO && matches!(inode.body, Body::Directory(_));
        if inode.ino <= self.last_ino || (self.last_ino == 0 && !is_root) {
            return Err(Error::Malformed(
                "inode numbers do not ascend from a root directory",
            ));
        }
        self.last_ino = inode.ino;
        let index = self.unwritten.next();
        let index = index.ok_or(Error::Malformed("more inodes than were announced"))?;
        let message = &mut self.message;
        let record = match &mut self.parts {
            None => self.records.element(index),
            Some(parts) => {
                let record = parts.record(message, &mut self.records, inode.ino)?;
                message.set(record, inode::LINKS, links.count.into());
                record
            }
        };
        let kind = match inode.body {
            Body::Directory(entries) => self.add_entries(record, entries, links)?,
            Body::File(pieces) => self.add_pieces(record, pieces)?,
            Body::CharDevice(device) => self.add_device(record, device, FileType::CharDevice)?,
            Body::BlockDevice(device) => self.add_device(record, device, FileType::BlockDevice)?,
            Body::Symlink(_) => FileType::Symlink,
            Body::Fifo => FileType::Fifo,
            Body::Socket => FileType::Socket,
        };
        let Inode { ino, stat, .. } = *inode;
        stat.check()?;
        for (field, value) in [
            (inode::NUMBER, ino),
            (inode::TYPE, layout::type_code(kind)),
            (inode::PERMISSIONS, (stat.permissions & 0o7777).into()),
            (inode::UID, stat.uid.into()),
            (inode::GID, stat.gid.into()),
            (inode::MTIME_NANOS, stat.mtime.nanos.into()),
            (inode::MTIME_SECS, stat.mtime.secs.cast_unsigned()),
        ] {
            self.message.set(record, field, value);
        }
        self.add_extras(record, inode)
    }

    fn add_entries(
        &mut self,
        record: Object,
        entries: &[Entry<'_>],
        links: Links,
    ) -> Result<FileType, Error> {
        if !entries.is_sorted_by(|a, b| a.name < b.name) {
            return Err(Error::Malformed(
                "a directory's names repeat or are not sorted",
            ));
        }
        let message = &mut self.message;
        let directory;
        if self.parts.is_some() {
            directory = message.child(record, inode::BODY, directory::SHAPE_IN_PART)?;
            message.set(directory, directory::PARENT, links.parent.into());
            message.set(directory, directory::POSITION, links.position.into());
        } else {
            directory = message.child(record, inode::BODY, directory::SHAPE)?;
        }
        let list =
            message.child_list(directory, directory::ENTRIES, entry::SHAPE, entries.len())?;
        for (object, entry) in list.elements().zip(entries) {
            check_name(entry.name)?;
            message.set(object, entry::NUMBER, entry.ino);
            message.child_bytes(object, entry::NAME, entry.name)?;
        }
        Ok(FileType::Directory)
    }

    fn add_pieces(&mut self, record: Object, pieces: &[Piece]) -> Result<FileType, Error> {
        let list = (self.message).child_list(record, inode::BODY, piece::SHAPE, pieces.len())?;
        for (object, piece) in list.elements().zip(pieces) {
            let reference = self.store_reference(piece)?;
            self.message.set(object, piece::LEN, piece.len.into());
            self.message.point(object, piece::REFERENCE, reference);
            if let Some(parts) = &mut self.parts {
                parts.file_bytes = parts.file_bytes.saturating_add(piece.len.into());
            }
        }
        Ok(FileType::File)
    }

    fn store_reference(&mut self, &Piece { chunk, offset, len }: &Piece) -> Result<Object, Error> {
        let at = chunk.0 as usize;
        let chunk = *self.chunks.get(at).ok_or(FOREIGN_CHUNK)?;
        check_range(offset.into(), len.into(), chunk.encoding.codec())?;
        if let Some(start) = chunk
            .start
            .filter(|&it| offset == 0 && self.records.precedes(it))
        {
            return Ok(start);
        }
        let digest = self.store_digest(chunk.blob)?;
        let reference = chunk.new_reference(&mut self.message, digest, offset)?;
        if let Some(chunk) = self.chunks.get_mut(at).filter(|_| offset == 0) {
            chunk.start = Some(reference);
        }
        Ok(reference)
    }

    fn add_device(
        &mut self,
        record: Object,
        number: Device,
        kind: FileType,
    ) -> Result<FileType, Error> {
        let (major, minor) = (number.major.into(), number.minor.into());
        Device::new(major, minor)?;
        let device = self.message.child(record, inode::BODY, device::SHAPE)?;
        self.message.set(device, device::MAJOR, major);
        self.message.set(device, device::MINOR, minor);
        Ok(kind)
    }

    fn add_extras(&mut self, record: Object, inode: &Inode<'_>) -> Result<(), Error> {
        if inode.xattrs.is_empty() && !matches!(inode.body, Body::Symlink(_)) {
            return Ok(());
        }
        let mut xattrs = inode.xattrs.to_vec();
        xattrs.sort_unstable();
        Error::limit(
            "the number of an inode's xattrs",
            xattrs.len(),
            limits::MAX_XATTRS,
        )?;
        if !xattrs.is_sorted_by(|a, b| a.name < b.name) {
            return Err(Error::Malformed("an inode has an xattr twice"));
        }
        let message = &mut self.message;
        let extras = message.child(record, inode::EXTRAS, extras::SHAPE)?;
        let list = message.child_list(extras, extras::XATTRS, xattr::SHAPE, xattrs.len())?;
        for (object, xattr) in list.elements().zip(xattrs) {
            xattr.check()?;
            message.child_bytes(object, xattr::NAME, xattr.name)?;
            message.child_bytes(object, xattr::VALUE, xattr.value)?;
        }
        if let Body::Symlink(target) = inode.body {
            check_target(target)?;
            message.child_bytes(extras, extras::TARGET, target)?;
        }
        Ok(())
    }
}

impl Chunk {
    fn new_reference(
        &self,
        message: &mut Builder,
        digest: Object,
        offset: u32,
    ) -> Result<Object, Error> {
        let object = message.new_struct(match self.codec {
            Some(_) => reference::SHAPE_WITH_CODEC,
            None => reference::SHAPE,
        })?;
        message.set(object, reference::OFFSET, offset.into());
        message.set(
            object,
            reference::COMPRESSED,
            (self.encoding == Encoding::Zstd).into(),
        );
        message.point(object, reference::BLOB, digest);
        if let Some(codec) = self.codec {
            message.point(object, reference::CODEC, codec);
        }
        Ok(object)
    }
}
