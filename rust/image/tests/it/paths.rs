use crate::assert_fails;
use puzzlefs_image::{Errno, Generation, Image};
use puzzlefs_specimens::MemStore;
use puzzlefs_specimens::raw::{dir, file, symlink};

/// `/d/0` leads to `/d/1` and so on, up to `/d/40`, which leads to the file.
fn image() -> Image {
    let names: Vec<_> = (0..=40).map(|n| n.to_string()).collect();
    let mut chain: Vec<_> = names.iter().map(String::as_str).zip(10..).collect();
    chain.push(("up", 7));
    let root = [
        ("abs", 4),
        ("d", 2),
        ("dangling", 6),
        ("f", 3),
        ("loop", 5),
        ("nested", 8),
    ];
    let mut layer = vec![
        dir(1, &root),
        dir(2, &chain),
        file(3, &[]),
        symlink(4, "/d/"),
        symlink(5, "loop/loop"),
        symlink(6, "/etc/passwd"),
        symlink(7, "../../.."),
        symlink(8, "abs/up/abs"),
    ];
    layer.extend((1..=40).map(|n| symlink(9 + n, &n.to_string())));
    layer.push(symlink(50, "../f"));
    let mut store = MemStore::default();
    let manifest = store.put_image(Generation::V3, &[layer]);
    store.open(manifest).unwrap()
}

#[test]
fn paths_and_symlinks_stay_inside_the_image() {
    let image = image();
    for (path, followed, unfollowed) in [
        ("", 1, 1),
        ("/../..", 1, 1),
        ("//d/.//../f", 3, 3),
        ("abs", 2, 4),
        ("abs/", 2, 2),
        ("abs/up", 1, 7),
        ("nested/up/f", 3, 3),
        ("nested/../f", 3, 3),
        ("d/1", 3, 11),
    ] {
        let bytes = path.as_bytes();
        assert_eq!(image.resolve(bytes).unwrap().ino(), followed, "{path}");
        assert_eq!(
            image.resolve_no_follow(bytes).unwrap().ino(),
            unfollowed,
            "{path}"
        );
    }
}

#[test]
fn a_path_that_leads_nowhere_gives_the_usual_errno() {
    let image = image();
    for (path, errno, cause) in [
        ("dangling", Errno::ENOENT, "no such"),
        ("f/", Errno::ENOTDIR, "not a directory"),
        ("f/..", Errno::ENOTDIR, "not a directory"),
        ("loop", Errno::ELOOP, "symbolic links"),
        ("d/0", Errno::ELOOP, "symbolic links"),
    ] {
        assert_fails(image.resolve(path.as_bytes()), errno, cause);
    }
}
