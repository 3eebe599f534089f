use puzzlefs_host::{ChunkCache, DirStore, Hasher, Reader};
use puzzlefs_image::{Check, Checks, Chunk, Digest, Encoding, Image, Selector};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;

/// Says whether the cache had to load the chunk, which has 10,000 bytes.
fn misses(cache: &ChunkCache, name: u8) -> bool {
    let chunk = Chunk {
        digest: Digest([name; 32]),
        encoding: Encoding::Raw,
        check: Check::Sha256,
    };
    let mut missed = false;
    let bytes = cache.get_or_load(&chunk, || {
        missed = true;
        thread::yield_now();
        Ok([name; 10_000].into())
    });
    assert_eq!(*bytes.unwrap(), [name; 10_000]);
    missed
}

#[test]
fn the_least_recently_used_chunk_goes_first() {
    let cache = ChunkCache::new(25_000);
    let missed = b"abacab".map(|name| misses(&cache, name));
    assert_eq!(missed, [true, true, false, true, false, true]);
    let none = ChunkCache::new(0);
    assert!(misses(&none, 1) && misses(&none, 1));
}

#[test]
fn threads_that_want_a_chunk_at_once_load_it_once() {
    let (cache, start, loads) = (ChunkCache::new(1 << 20), Barrier::new(4), AtomicU32::new(0));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                start.wait();
                let missed = (0..50).filter(|&name| misses(&cache, name)).count();
                loads.fetch_add(missed as u32, Ordering::Relaxed);
            });
        }
    });
    assert_eq!(loads.into_inner(), 50);
}

#[test]
fn parallel_reads_at_any_position_give_the_files_bytes() {
    let directory = puzzlefs_testkit::fixture("golden-v020", "zstd").unpack();
    let store = DirStore::open(directory.path()).unwrap();
    let image = Image::open(&store, &mut Hasher, Selector::Tag(b"zstd"), Checks::Sha256);
    let reader = &Reader::new(Arc::new(image.unwrap()), store, 300_000);
    let largest = reader
        .image()
        .inodes()
        .max_by_key(|it| it.pieces().len())
        .unwrap();
    assert!(largest.pieces().len() >= 7);
    let mut whole = Vec::new();
    assert_eq!(reader.copy_to(largest, &mut whole).unwrap(), largest.size());
    let (file, whole) = (&reader.open(largest.ino()).unwrap(), &whole);
    thread::scope(|scope| {
        for mut rng in (0..3).map(fastrand::Rng::with_seed) {
            scope.spawn(move || {
                for _ in 0..40 {
                    let (start, mut buffer) =
                        (rng.usize(..=whole.len()), vec![0; rng.usize(..200_000)]);
                    let len = reader.read_at(file, &mut buffer, start as u64).unwrap();
                    assert!(buffer[..len] == whole[start..whole.len().min(start + buffer.len())]);
                }
            });
        }
    });
}
