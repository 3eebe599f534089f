//! Uses all of an image, and asserts what the reader promises of any image that opens.

use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_NAME_LEN, MAX_TARGET_LEN};
use puzzlefs_image::{Chunk, Error, FileType, Image, Inode, Totals};
use std::collections::HashMap;
use std::sync::Arc;

/// What a walk saw.
#[derive(Debug, Default)]
pub struct Walked {
    /// The number of names, with the root's.
    pub names: u64,
    /// For each regular inode that cannot be read to its end, the first error.
    pub unreadable: Vec<Error>,
}

type Read<'a> = dyn FnMut(&Chunk) -> Result<Arc<[u8]>, Error> + 'a;

/// Walks `image`, and reads each file's chunks with `read`.
///
/// # Panics
/// If the reader breaks a promise.
pub fn walk(image: &Image, read: &mut Read<'_>) -> Walked {
    let mut walked = Walked::default();
    let mut names = HashMap::<u64, u32>::new();
    let mut pending = vec![image.root()];
    assert_eq!(image.root().kind(), FileType::Directory);
    while let Some(inode) = pending.pop() {
        walked.names += 1;
        let count = names.entry(inode.ino()).or_default();
        *count += 1;
        if inode.kind() == FileType::Directory {
            assert_eq!(*count, 1, "a directory has one name");
            pending.extend(children(inode));
        }
    }

    let mut totals = Totals::default();
    for inode in image.inodes() {
        let attributes = inode.attributes();
        assert_eq!(
            image.inode(attributes.ino).map(|it| it.attributes()),
            Some(attributes)
        );
        assert!(attributes.permissions <= 0o7777 && attributes.mtime.nanos < 1_000_000_000);
        assert_eq!(inode.has_xattrs(), inode.xattrs().next().is_some());
        assert!(inode.xattrs().all(|it| is_c_string(it.name, MAX_NAME_LEN)));
        let count = names[&attributes.ino];
        assert!(attributes.kind == FileType::Directory || attributes.nlink == count);
        totals.inodes += 1;
        if attributes.kind == FileType::File {
            totals.bytes += attributes.size;
            check_extents(inode);
            let mut pieces = inode.pieces();
            let result = pieces.try_for_each(|it| it.slice(&read(&it.chunk)?).map(drop));
            walked.unreadable.extend(result.err());
        } else if attributes.kind == FileType::Symlink {
            let target = inode.link_target().expect("a symlink has a target");
            assert!(is_c_string(target, MAX_TARGET_LEN) && target.len() as u64 == attributes.size);
            assert!(
                !image
                    .resolve(target)
                    .is_ok_and(|it| it.kind() == FileType::Symlink)
            );
        }
    }
    assert_eq!(
        (totals, totals.inodes),
        (image.totals(), names.len() as u64)
    );
    walked
}

fn is_c_string(bytes: &[u8], limit: usize) -> bool {
    (1..=limit).contains(&bytes.len()) && !bytes.contains(&0)
}

fn children(directory: Inode<'_>) -> Vec<Inode<'_>> {
    let entries: Vec<_> = directory.entries().collect();
    assert_eq!(entries.len(), directory.entries().len());
    assert!(entries.is_sorted_by(|a, b| a.name < b.name));
    let mut nlink = 2;
    for entry in &entries {
        let name = entry.name;
        assert!(is_c_string(name, MAX_NAME_LEN) && !name.contains(&b'/'));
        assert!(name != b"." && name != b"..");
        assert_eq!(
            directory.lookup(name).map(|it| it.ino()),
            Some(entry.inode.ino())
        );
        assert_eq!(
            directory
                .entries_from(entry.offset)
                .next()
                .map(|it| it.name),
            Some(name)
        );
        if entry.inode.kind() == FileType::Directory {
            assert_eq!(entry.inode.parent().ino(), directory.ino());
            nlink += 1;
        }
    }
    assert_eq!(directory.attributes().nlink, nlink);
    entries.iter().map(|entry| entry.inode).collect()
}

fn check_extents(file: Inode<'_>) {
    let extents = file.extents().expect("memory");
    let mut position = 0;
    for extent in file.pieces() {
        assert!(extent.len > 0 && (extent.offset + extent.len) as usize <= MAX_CHUNK_LEN);
        assert_eq!(extent.start, position);
        position = extent.end();
        assert_eq!(file.extent_at(&extents, extent.start), Some(extent));
        assert_eq!(file.extent_at(&extents, position - 1), Some(extent));
    }
    let generated = file.generated_bytes().map(|bytes| bytes.len() as u64);
    assert_eq!(generated.unwrap_or(position), file.size());
    assert_eq!(file.extent_at(&extents, file.size()), None);
}
