use crate::{names, read, walk_all};
use puzzlefs_image::Image;
use puzzlefs_specimens::MemStore;
use puzzlefs_specimens::raw::{GENERATIONS, Layer, dir, file, partial_dir, whiteout};

fn in_each_generation(store: &mut MemStore, layers: &[Layer], check: impl Fn(&Image, &MemStore)) {
    for generation in GENERATIONS {
        let manifest = store.put_image(generation, layers);
        let image = store.open(manifest).unwrap();
        assert_eq!(
            (image.generation(), image.layer_count()),
            (generation, layers.len())
        );
        walk_all(&image, store);
        check(&image, store);
    }
}

#[test]
fn an_inode_comes_from_the_newest_layer_that_has_it() {
    let store = &mut MemStore::default();
    let layers = [
        vec![
            dir(1, &[("lower", 2), ("upper", 3)]),
            store.text_file(3, "new"),
        ],
        vec![store.text_file(2, "middle")],
        vec![
            dir(1, &[("hidden", 2)]),
            store.text_file(2, "old"),
            store.text_file(3, "old"),
        ],
    ];
    in_each_generation(store, &layers, |image, store| {
        assert_eq!(names(image, "/"), ["lower", "upper"]);
        assert_eq!(read(image, store, "lower").unwrap(), "middle");
        assert_eq!(read(image, store, "upper").unwrap(), "new");
        assert_eq!(image.inode(2).unwrap().attributes().nlink, 1);
    });
}

#[test]
fn look_below_merges_until_a_complete_list() {
    let store = &mut MemStore::default();
    let lower = [
        ("a", 2),
        ("deleted", 3),
        ("hidden", 4),
        ("replaced", 5),
        ("z", 2),
    ];
    let layers = [
        vec![
            partial_dir(1, &[("replaced", 7), ("hidden", 8)]),
            store.text_file(7, "new"),
            whiteout(8),
        ],
        vec![whiteout(3)],
        vec![partial_dir(1, &[("m", 6)]), file(6, &[])],
        vec![
            dir(1, &lower),
            file(2, &[]),
            file(3, &[]),
            file(4, &[]),
            store.text_file(5, "old"),
        ],
        vec![dir(1, &[("too-deep", 2)])],
    ];
    in_each_generation(store, &layers, |image, store| {
        assert_eq!(names(image, "/"), ["a", "m", "replaced", "z"]);
        assert_eq!(read(image, store, "replaced").unwrap(), "new");
        assert!([3, 4, 5, 8].iter().all(|&ino| image.inode(ino).is_none()));
    });
}

#[test]
fn look_below_stops_at_a_whiteout_or_another_type() {
    for barrier in [whiteout(1), file(1, &[])] {
        let bottom = vec![dir(1, &[("below", 2)]), file(2, &[])];
        let layers = [vec![partial_dir(1, &[("top", 2)])], vec![barrier], bottom];
        in_each_generation(&mut MemStore::default(), &layers, |image, _| {
            assert_eq!(names(image, "/"), ["top"]);
        });
    }
}

#[test]
fn deleted_and_dangling_entries_are_left_out_and_the_rest_sorted() {
    let entries = [
        ("x", 3),
        ("b", 3),
        ("dangling", 99),
        ("c", 2),
        ("b", 2),
        ("a", 2),
    ];
    let layers = [
        vec![dir(1, &entries), file(2, &[]), whiteout(3)],
        vec![file(3, &[])],
    ];
    in_each_generation(&mut MemStore::default(), &layers, |image, _| {
        assert_eq!(names(image, "/"), ["a", "b", "c"]);
        assert!(image.root().lookup(b"x").is_none());
        assert_eq!(image.root().entries_from(u64::MAX).count(), 0);
    });
}

#[test]
fn links_that_upstream_turned_into_directories_keep_one_name() {
    let root = dir(1, &[("a", 2), ("b", 2)]);
    let layers = [vec![
        root,
        dir(2, &[("first", 3), ("up", 2)]),
        dir(2, &[]),
        file(3, &[]),
    ]];
    in_each_generation(&mut MemStore::default(), &layers, |image, _| {
        assert_eq!(names(image, "/"), ["a"]);
        assert_eq!(names(image, "/a"), ["first"]);
    });
}

#[test]
fn sparse_numbers_work_and_unreachable_inodes_do_not_exist() {
    let layers = [
        vec![
            dir(1, &[("a", u64::MAX), ("b", 1 << 40)]),
            file(u64::MAX, &[]),
        ],
        vec![
            dir(7, &[("cycle", 7), ("link", 1 << 40)]),
            file(1 << 40, &[]),
        ],
    ];
    in_each_generation(&mut MemStore::default(), &layers, |image, _| {
        let numbers: Vec<_> = image.inodes().map(|it| it.ino()).collect();
        assert_eq!(numbers, [1, 1 << 40, u64::MAX]);
        assert!(
            [0, 2, 7, (1 << 32) + 1]
                .iter()
                .all(|&ino| image.inode(ino).is_none())
        );
    });
}
