use crate::read;
use puzzlefs_host::Reader;
use puzzlefs_image::{Checks, Generation, Image, Selector};
use puzzlefs_specimens::raw::{dir, file};
use puzzlefs_specimens::{MemStore, encoded};

#[test]
fn an_image_can_be_shared_between_threads() {
    fn shareable<T: Send + Sync>(value: T) -> T {
        value
    }
    let image: Image = shareable(crate::generated::sample().0);
    let inodes = std::thread::spawn(move || image.inodes().count());
    assert_eq!(inodes.join().unwrap(), 10);
}

#[test]
fn a_directory_holds_200_000_entries() {
    let mut store = MemStore::default();
    let rootfs = encoded::grid(&mut store, 1, 200_000);
    assert!(rootfs.len() < 100 * 200_000, "{}", rootfs.len());
    let manifest = store.put_rootfs(&rootfs);
    let image = store.open(manifest).unwrap();
    let directory = image.resolve(b"000000").unwrap();
    assert_eq!(
        directory
            .entries()
            .filter(|it| directory.lookup(it.name).is_some())
            .count(),
        200_000
    );
    assert_eq!(read(&image, &store, "000000/199999").unwrap(), "hello\n");
}

#[test]
fn a_file_of_5_gib_reads_anywhere() {
    let mut store = MemStore::default();
    let rootfs = encoded::huge_file(&mut store);
    let manifest = Selector::Manifest(store.put_rootfs(&rootfs));
    let reader = Reader::open_image(store, manifest, Checks::Sha256).unwrap();
    assert_eq!(reader.image().totals().bytes, 5 << 30);
    let file = reader.open(2).unwrap();
    for (position, expected) in [
        ((4 << 30) - 2, "aabb"),
        ((5 << 30) - 2, "bb"),
        (u64::MAX, ""),
    ] {
        let mut buffer = [0; 4];
        let len = reader.read_at(&file, &mut buffer, position).unwrap();
        assert_eq!(&buffer[..len], expected.as_bytes());
    }
}

#[test]
fn deep_nesting_needs_no_stack() {
    let mut layer: Vec<_> = (1..50_000).map(|ino| dir(ino, &[("d", ino + 1)])).collect();
    layer.push(file(50_000, &[]));
    let mut store = MemStore::default();
    let manifest = store.put_image(Generation::V1, &[layer]);
    let path = ["d"; 49_999].join("/");
    let find = move || {
        store
            .open(manifest)
            .unwrap()
            .resolve(path.as_bytes())
            .unwrap()
            .ino()
    };
    let thread = std::thread::Builder::new().stack_size(32 << 10).spawn(find);
    assert_eq!(thread.unwrap().join().unwrap(), 50_000);
}
