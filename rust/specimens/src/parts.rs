//! Images in parts: a sound one, liars and mutants, and a walk that loads parts on its way.

use crate::MemStore;
use puzzlefs_format::parts::{Links, Table, TableRef};
use puzzlefs_format::write::{Body, Encoder, Entry, Inode as NewInode};
use puzzlefs_format::{Encoding, Stat, Xattr};
use puzzlefs_host::{Algorithms, Decompressor, Hasher, sha256};
use puzzlefs_image::{
    Checks, Digest, Error, FileType, Image, Inode, PartLoader, ROOT_INO, Selector, Unlock,
};
use std::cell::RefCell;
use std::collections::HashSet;

/// The number of parts of [`sample`].
pub const SAMPLE_PARTS: u16 = 4;

/// A tree in parts of two inodes. `edit` may change the links of the inode with each number.
///
/// | Part | Inodes |
/// |---|---|
/// | 0 | 1 `/`; 2 `/a/` |
/// | 1 | 3 `/b/`; 4 `/hello` and `/a/again` |
/// | 2 | 6 `/a/deep/`; 7 `/a/deep/say` |
/// | 3 | 8 `/b/link` |
pub fn sample(store: &mut MemStore, edit: impl Fn(u64, &mut Links)) -> Vec<u8> {
    let lengths = [2, 2, 2, 1].map(|it| it.try_into().expect("not zero"));
    let mut encoder = Encoder::in_parts(&lengths).expect("valid counts");
    let blob = store.put(b"say hello");
    let chunk = encoder.add_chunk(blob, store.verity(&blob), Encoding::Raw);
    let chunk = chunk.expect("a valid chunk");
    let entry = |name: &'static [u8], ino| Entry { name, ino };
    let root = [entry(b"a", 2), entry(b"b", 3), entry(b"hello", 4)];
    let (a, b) = ([entry(b"again", 4), entry(b"deep", 6)], [entry(b"link", 8)]);
    let deep = [entry(b"say", 7)];
    let (hello, say) = ([chunk.piece(4, 5)], [chunk.piece(0, 3)]);
    let xattrs = [Xattr {
        name: b"user.a",
        value: b"one",
    }];
    for (ino, body, (count, parent, position)) in [
        (1, Body::Directory(&root), (4, 0, 0)),
        (2, Body::Directory(&a), (3, 1, 0)),
        (3, Body::Directory(&b), (2, 1, 1)),
        (4, Body::File(&hello), (2, 0, 0)),
        (6, Body::Directory(&deep), (2, 2, 1)),
        (7, Body::File(&say), (1, 0, 0)),
        (8, Body::Symlink(b"../hello"), (1, 0, 0)),
    ] {
        let mut links = Links {
            count,
            parent,
            position,
        };
        edit(ino, &mut links);
        let stat = Stat {
            permissions: 0o755,
            ..Stat::default()
        };
        let xattrs = &xattrs[..usize::from(ino == 7)];
        let inode = NewInode {
            ino,
            stat,
            xattrs,
            body,
        };
        let added = encoder.add_linked_inode(&inode, links);
        added.expect("a valid inode");
    }
    let (rootfs, _) = encoder.finish_with_parts(sha256).expect("a valid image");
    rootfs.to_vec()
}

/// Stores a rootfs of `count` parts with the digests that its bytes have now, and a manifest for it.
pub fn seal(store: &mut MemStore, mut rootfs: Vec<u8>, count: u16) -> Digest {
    let mut table = TableRef {
        digest: Digest::default(),
        count,
    };
    let start = rootfs.len().saturating_sub(table.byte_len());
    if let Ok(mut parsed) = Table::parse(&rootfs[start..]) {
        for row in parsed.rows.iter_mut() {
            row.digest = sha256(rootfs.get(row.bytes.clone()).unwrap_or_default());
        }
        rootfs.splice(start.., parsed.to_bytes());
    }
    table.digest = sha256(&rootfs[start..]);
    store.put_rootfs_with(&rootfs, Some(table))
}

/// The sample with a few bytes changed, and the right digests.
pub fn mutant(store: &mut MemStore, seed: u64) -> Digest {
    let (mut rootfs, mut random) = (sample(store, |_, _| {}), fastrand::Rng::with_seed(seed));
    for _ in 0..random.usize(1..4) {
        // Most fields start on such a boundary, and hold small numbers.
        let at = random.usize(..rootfs.len() / 4) * 4;
        rootfs[at] = match random.bool() {
            true => random.u8(..9),
            false => rootfs[at] ^ 1 << random.u8(..8),
        };
    }
    seal(store, rootfs, SAMPLE_PARTS)
}

/// An image that is read in parts.
pub struct AsUsed<'a> {
    /// The image.
    pub image: Image,
    /// The parts that were asked for, in order.
    pub asked: RefCell<Vec<usize>>,
    /// Where they come from.
    pub store: &'a MemStore,
}

impl PartLoader for AsUsed<'_> {
    type Error = Error;

    fn load(&self, part: usize) -> Result<(), Error> {
        self.asked.borrow_mut().push(part);
        let rootfs = self.image.blob_of_parts().expect("it has parts");
        (self.image).load_part(part, &rootfs.open(self.store)?, &mut Hasher)
    }

    fn report(&self, cause: Error) -> Error {
        cause
    }
}

impl<'a> AsUsed<'a> {
    /// Opens an image as the driver does.
    pub fn open(store: &'a MemStore, manifest: Digest, checks: Checks) -> Result<Self, Error> {
        let unlock = Unlock {
            keys: &[],
            crypto: &Algorithms,
            zstd: &mut Decompressor::default(),
        };
        let selector = Selector::Manifest(manifest);
        Ok(Self {
            image: Image::open_as_used(store, &mut Hasher, selector, checks, unlock)?.0,
            asked: RefCell::default(),
            store,
        })
    }

    /// Follows names from the root.
    pub fn find(&self, path: &str) -> Result<Option<Inode<'_>>, Error> {
        let step = |dir: Option<_>, name: &str| {
            dir.map_or(Ok(None), |dir| {
                Inode::try_lookup(&dir, name.as_bytes(), self)
            })
        };
        path.split('/').try_fold(Some(self.image.root()), step)
    }

    /// All that can be known of each name, up to the first error.
    ///
    /// # Panics
    /// If the directories are not a tree.
    pub fn listing(&self) -> Result<Vec<String>, Error> {
        let (mut lines, mut directories) = (Vec::new(), HashSet::from([ROOT_INO]));
        let mut pending = vec![(&b""[..], self.image.root())];
        while let Some((name, inode)) = pending.pop() {
            let (pieces, xattrs) = (
                Vec::from_iter(inode.pieces()),
                Vec::from_iter(inode.xattrs()),
            );
            let facts = (inode.attributes(), inode.blocks(), inode.link_target());
            lines.push(format!("{name:?} {facts:?} {pieces:?} {xattrs:?}"));
            for entry in inode.try_entries_from(0, self) {
                let entry = entry?;
                let found = inode.try_lookup(entry.name, self)?;
                assert_eq!(found.map(|it| it.ino()), Some(entry.inode.ino()));
                if entry.inode.kind() == FileType::Directory {
                    assert!(directories.insert(entry.inode.ino()), "it has one name");
                    assert_eq!(entry.inode.parent_ino(), inode.ino());
                }
                pending.push((entry.name, entry.inode));
            }
        }
        Ok(lines)
    }
}

/// Walks an image in parts, and says whether it also opens whole.
///
/// # Panics
/// If it does, and its parts show anything else.
pub fn compare(store: &MemStore, manifest: Digest) -> bool {
    let view = |it: AsUsed<'_>| Ok((it.listing()?, it.image.totals()));
    let in_parts = AsUsed::open(store, manifest, Checks::Sha256).and_then(view);
    let Ok(image) = store.open(manifest) else {
        return false;
    };
    let asked = RefCell::default();
    let whole = view(AsUsed {
        image,
        asked,
        store,
    });
    assert_eq!(in_parts.expect("sound parts"), whole.expect("no loads"));
    true
}
