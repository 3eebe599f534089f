//! v2 and v3, with no verity table.

use super::{Body, Layer, Record};
use puzzlefs_format::capnp::{Builder, Object, Shape};
use puzzlefs_format::schema::layout::*;
use puzzlefs_format::{Digest, Error};

pub(super) fn rootfs_v3(layers: &[Layer]) -> Vec<u8> {
    message(rootfs::SHAPE, |message, root| {
        message.set(root, rootfs::VERSION, VERSION_3);
        let list = message.child_list(root, rootfs::LAYERS, layer::SHAPE, layers.len())?;
        let mut layers = list.elements().zip(layers);
        layers.try_for_each(|(object, layer)| records(message, object, layer))
    })
}

pub(super) fn rootfs_v2(layers: &[Digest]) -> Vec<u8> {
    message(rootfs::SHAPE, |message, root| {
        message.set(root, rootfs::VERSION, VERSION_2);
        let list = message.child_list(root, rootfs::LAYERS, reference::SHAPE, layers.len())?;
        let mut layers = list.elements().zip(layers);
        layers.try_for_each(|(object, blob)| message.child_bytes(object, reference::BLOB, &blob.0))
    })
}

pub(super) fn layer(layer: &[Record]) -> Vec<u8> {
    message(layer::SHAPE, |message, root| records(message, root, layer))
}

fn message(shape: Shape, fill: impl FnOnce(&mut Builder, Object) -> Result<(), Error>) -> Vec<u8> {
    let filled = Builder::new().and_then(|mut message| {
        let root = message.root(shape)?;
        fill(&mut message, root).map(|()| message.finish())
    });
    filled.expect("the message fits").to_vec()
}

fn records(message: &mut Builder, layer: Object, records: &[Record]) -> Result<(), Error> {
    let list = message.child_list(layer, layer::INODES, inode::SHAPE, records.len())?;
    let mut children = [None; 2];
    for (object, record) in list.elements().zip(records) {
        message.set(object, inode::NUMBER, record.ino);
        message.set(object, inode::TYPE, record.code);
        message.set(object, inode::PERMISSIONS, record.permissions.into());
        message.set(object, inode::UID, record.owner.into());
        message.set(object, inode::GID, record.owner.into());
        if !matches!(record.body, Body::Shared) {
            children = [
                body(message, object, &record.body)?,
                extras(message, record)?,
            ];
        }
        for (pointer, child) in [inode::BODY, inode::EXTRAS].into_iter().zip(children) {
            child.inspect(|&child| message.point(object, pointer, child));
        }
    }
    Ok(())
}

fn body(message: &mut Builder, record: Object, body: &Body) -> Result<Option<Object>, Error> {
    Ok(Some(match body {
        Body::None | Body::Shared => return Ok(None),
        Body::Device(major, minor) => {
            let device = message.new_struct(device::SHAPE)?;
            message.set(device, device::MAJOR, *major);
            message.set(device, device::MINOR, *minor);
            device
        }
        Body::Directory(entries, looks_below) => {
            let directory = message.new_struct(directory::SHAPE)?;
            message.set(directory, directory::LOOK_BELOW, (*looks_below).into());
            let list =
                message.child_list(directory, directory::ENTRIES, entry::SHAPE, entries.len())?;
            for (object, (name, ino)) in list.elements().zip(entries) {
                message.set(object, entry::NUMBER, *ino);
                message.child_bytes(object, entry::NAME, name)?;
            }
            directory
        }
        Body::File(pieces) => {
            let list = message.child_list(record, inode::BODY, piece::SHAPE, pieces.len())?;
            for (object, piece) in list.elements().zip(pieces) {
                message.set(object, piece::LEN, piece.len);
                let reference = message.child(object, piece::REFERENCE, reference::SHAPE)?;
                message.set(reference, reference::OFFSET, piece.offset);
                message.set(reference, reference::COMPRESSED, piece.compressed.into());
                message.child_bytes(reference, reference::BLOB, &piece.blob.0)?;
            }
            list
        }
    }))
}

fn extras(message: &mut Builder, record: &Record) -> Result<Option<Object>, Error> {
    if record.xattrs.is_empty() && record.target.is_none() {
        return Ok(None);
    }
    let extras = message.new_struct(extras::SHAPE)?;
    let list = message.child_list(extras, extras::XATTRS, xattr::SHAPE, record.xattrs.len())?;
    for (object, (name, value)) in list.elements().zip(&record.xattrs) {
        message.child_bytes(object, xattr::NAME, name)?;
        message.child_bytes(object, xattr::VALUE, value)?;
    }
    if let Some(target) = &record.target {
        message.child_bytes(extras, extras::TARGET, target)?;
    }
    Ok(Some(extras))
}
