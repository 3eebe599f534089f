//! Metadata that is read a part at a time.

use crate::generated::text;
use crate::{assert_fails, read, walk_all};
use puzzlefs_base::fault::fail_each;
use puzzlefs_image::format::parts::Links;
use puzzlefs_image::{Checks, Digest, Errno};
use puzzlefs_specimens::parts::{AsUsed, SAMPLE_PARTS, compare, mutant, sample, seal};
use puzzlefs_specimens::{MemBlob, MemStore};

fn sealed(edit: impl Fn(u64, &mut Links)) -> (MemStore, Digest) {
    let mut store = MemStore::default();
    let rootfs = sample(&mut store, edit);
    let manifest = seal(&mut store, rootfs, SAMPLE_PARTS);
    (store, manifest)
}

fn open(store: &MemStore, manifest: Digest) -> AsUsed<'_> {
    AsUsed::open(store, manifest, Checks::Sha256).unwrap()
}

#[test]
fn a_lookup_loads_only_the_parts_on_its_way() {
    let (store, manifest) = sealed(|_, _| {});
    let used = open(&store, manifest);
    let totals = used.image.totals();
    assert_eq!((totals.inodes, totals.bytes), (7, 8));
    assert!(used.find("a/absent").unwrap().is_none());
    let say = used.find("a/deep/say").unwrap().unwrap();
    assert_eq!(say.xattr(b"user.a"), Some(&b"one"[..]));
    assert!(say.next().is_none(), "the next part is not loaded");
    assert_eq!(read(&used.image, &store, "a/deep/say").unwrap(), "say");
    assert_eq!(*used.asked.borrow(), [2]);

    let again = used.find("a/again").unwrap().unwrap();
    assert_eq!((again.ino(), again.attributes().nlink), (4, 2));
    assert_eq!(again.next().map(|it| it.ino()), Some(6));
    for unused in [0, 5, 9, 1 << 32 | 4] {
        assert!(used.image.try_inode(unused, &used).unwrap().is_none());
    }
    assert_eq!(*used.asked.borrow(), [2, 1, 3]);
}

#[test]
fn it_reads_whole_too_and_so_with_verity() {
    let (store, manifest) = sealed(|_, _| {});
    assert!(compare(&store, manifest));
    let checks = Checks::Verity(store.verity(&manifest));
    let mut whole = AsUsed::open(&store, manifest, checks).unwrap().image;
    assert_eq!((whole.blob_of_parts(), whole.layer_count()), (None, 1));
    assert_eq!(walk_all(&whole, &store).names, 8);
    whole.insert_file(b"new", text("new")).unwrap();
    let refused = open(&store, manifest)
        .image
        .insert_file(b"new", text("new"));
    assert_fails(refused, Errno::EUCLEAN, "takes no file");
}

#[test]
fn every_byte_that_is_used_is_checked() {
    let (sound, manifest) = sealed(|_, _| {});
    let expected = open(&sound, manifest).listing().unwrap();
    let rootfs = open(&sound, manifest).image.blob_of_parts().unwrap().digest;
    let mut noticed = 0;
    for at in 0..sound.blobs[&rootfs].bytes.len() {
        let (mut store, mut bytes) = (sound.clone(), sound.blobs[&rootfs].bytes.to_vec());
        bytes[at] ^= 1;
        *store.blob_mut(&rootfs) = MemBlob::new(&bytes);
        match AsUsed::open(&store, manifest, Checks::Sha256).and_then(|it| it.listing()) {
            Ok(listing) => assert_eq!(listing, expected),
            failed => {
                assert_fails(failed, Errno::EIO, "is damaged");
                noticed += 1;
            }
        }
    }
    assert!(noticed > 900, "{noticed}");
}

#[test]
fn a_failed_load_is_no_absence_and_is_tried_again() {
    let (sound, manifest) = sealed(|_, _| {});
    let mut used = open(&sound, manifest);
    let rootfs = used.image.blob_of_parts().unwrap().digest;
    let (mut failing, mut short) = (sound.clone(), sound.clone());
    failing.blob_mut(&rootfs).read_error = Some(Errno::EACCES);
    *short.blob_mut(&rootfs) = MemBlob::new(&sound.blobs[&rootfs].bytes[..100]);
    used.store = &failing;
    assert_fails(used.find("hello"), Errno::EACCES, "cannot be read");
    used.store = &short;
    assert_fails(used.listing(), Errno::EIO, "is shorter");
    used.store = &sound;
    assert_eq!(used.listing().unwrap().len(), 8);
}

#[test]
fn links_that_lie_make_no_loop_and_fool_no_tool() {
    type Lie = (u64, fn(&mut Links), Option<&'static str>);
    let lies: [Lie; 6] = [
        (6, |it| it.parent = 3, Some("another entry's directory")),
        (3, |it| it.position = 0, Some("another entry's directory")),
        (6, |it| it.parent = 6, Some("no place in the tree")),
        (6, |it| it.parent = 0, Some("no place in the tree")),
        (7, |it| it.count = 0, Some("no place in the tree")),
        (4, |it| it.count = 1, None),
    ];
    for (liar, lie, cause) in lies {
        let (store, manifest) = sealed(|ino, links| {
            if ino == liar {
                lie(links)
            }
        });
        assert_fails(store.open(manifest), Errno::EUCLEAN, "");
        match (open(&store, manifest).listing(), cause) {
            (listing, Some(cause)) => assert_fails(listing, Errno::EUCLEAN, cause),
            (listing, None) => assert_eq!(listing.unwrap().len(), 8),
        }
    }
}

#[test]
fn parts_that_are_not_the_layers_are_refused() {
    let mut store = MemStore::default();
    let mut rootfs = sample(&mut store, |_, _| {});
    // The table now leads to a copy of the parts, in which a link has another target.
    let table = rootfs.split_off(rootfs.len() - 16 - 40 * usize::from(SAMPLE_PARTS));
    let start = u32::from_le_bytes(table[4..8].try_into().unwrap());
    let mut copy = rootfs[start as usize..].to_vec();
    let target = copy.windows(8).position(|it| it == b"../hello").unwrap();
    copy[target..][..8].copy_from_slice(b"../other");
    let moved = (rootfs.len() as u32).to_le_bytes();
    let rootfs = [&rootfs, &copy, &table[..4], &moved, &table[8..]].concat();
    let manifest = seal(&mut store, rootfs, SAMPLE_PARTS);
    let used = open(&store, manifest);
    let link = used.find("b/link").unwrap().unwrap();
    assert_eq!(link.link_target(), Some(&b"../other"[..]));
    assert_fails(store.open(manifest), Errno::EUCLEAN, "not the same");
}

#[test]
fn a_mutant_that_opens_whole_shows_the_same_in_parts() {
    let opens = |&seed: &u64| {
        let mut store = MemStore::default();
        let manifest = mutant(&mut store, seed);
        compare(&store, manifest)
    };
    let opened = (0..20_000).filter(opens).count();
    assert!((2000..18_000).contains(&opened), "{opened}");
}

#[test]
fn any_failed_allocation_is_enomem() {
    let (store, manifest) = sealed(|_, _| {});
    let out_of_memory = |result| assert_fails(result, Errno::ENOMEM, "out of memory");
    let in_parts = || {
        AsUsed::open(&store, manifest, Checks::Sha256)?
            .listing()
            .map(drop)
    };
    assert!(fail_each(in_parts, out_of_memory) >= 20);
    assert!(fail_each(|| store.open(manifest).map(drop), out_of_memory) >= 20);
}
