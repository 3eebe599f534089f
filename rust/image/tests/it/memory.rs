//! Each allocation failing in turn.

use crate::generated::{sample, text};
use crate::{assert_fails, names, walk_all};
use puzzlefs_base::fault::{disarm, fail_after, fail_each};
use puzzlefs_host::{Hasher, read_chunk};
use puzzlefs_image::{Checks, Errno, Error, Image, Selector};
use puzzlefs_specimens::mutant::ancestor;
use puzzlefs_specimens::raw::{GENERATIONS, file};
use puzzlefs_specimens::{MemStore, encoded};

fn use_image(store: &MemStore, tag: &str) -> Result<(), Error> {
    let image = Image::open(
        store,
        &mut Hasher,
        Selector::Tag(tag.as_bytes()),
        Checks::Sha256,
    )?;
    for extension in image.extensions() {
        image.load_extension(extension, store, &mut Hasher)?;
    }
    image
        .inodes()
        .try_for_each(|inode| inode.extents().map(drop))?;
    Ok(image.blobs().map(drop)?)
}

#[test]
fn any_failed_allocation_is_enomem() {
    let mut store = MemStore::default();
    let mut layers = ancestor(&mut store, &mut |_| {});
    layers[0].push(file(1 << 40, &[]));
    let rootfs = encoded::plain(&mut store);
    let mut manifests = vec![store.put_rootfs(&rootfs)];
    manifests.extend(GENERATIONS.map(|generation| store.put_image(generation, &layers)));
    let out_of_memory = |result| assert_fails(result, Errno::ENOMEM, "out of memory");
    for manifest in manifests {
        store.tags = vec![("tag".into(), manifest)];
        use_image(&store, "tag").unwrap();
        assert!(fail_each(|| use_image(&store, "tag"), out_of_memory) >= 10);
    }
    assert_eq!(fail_each(|| use_image(&store, "unknown"), out_of_memory), 2);
}

#[test]
fn a_failed_insertion_changes_nothing() {
    for successes in 0.. {
        let (mut image, store) = sample();
        let file = text("new");
        fail_after(successes);
        let result = image.insert_file(b"dir/sub/new", file);
        if disarm() {
            return assert!(result.is_ok() && successes >= 3);
        }
        assert_fails(result, Errno::ENOMEM, "out of memory");
        assert_eq!(names(&image, "dir/sub"), ["socket"]);
        assert_eq!(walk_all(&image, &store).names, 11);
    }
}

#[test]
fn lookups_listings_and_chunk_reads_allocate_nothing() {
    let (image, store) = sample();
    fail_after(0);
    for entry in image.inodes().flat_map(|inode| inode.entries()) {
        assert!(entry.inode.attributes().nlink > 0);
        assert_eq!(entry.inode.xattrs().count() > 0, entry.inode.has_xattrs());
    }
    assert_eq!(image.resolve(b"sym").unwrap().pieces().len(), 3);
    for extent in image.inodes().flat_map(|inode| inode.pieces()) {
        read_chunk(&store, &extent.chunk, None).unwrap();
    }
    assert!(disarm());
}
