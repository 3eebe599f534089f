//! The cache under loom, which runs each test with every order of its threads.

use crate::sync::{AtomicU32, AtomicUsize};
use crate::{Buffer, Cache, Host, SharedSlot};
use loom::sync::{Arc, Condvar, Mutex};
use loom::thread;
use puzzlefs_image::{Check, Chunk, Digest, Encoding};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

const LEN: usize = 100;

#[derive(Default)]
struct Model {
    sleepers: Mutex<()>,
    woken: Condvar,
    agings_due: AtomicUsize,
}

impl Buffer for [u8; LEN] {
    fn bytes(&self) -> &[u8] {
        self
    }

    fn footprint(&self) -> usize {
        LEN
    }
}

impl Host for Model {
    type Buffer = [u8; LEN];
    type Error = &'static str;

    const NO_MEMORY: &'static str = "no memory";

    fn wait(&self, word: &AtomicU32, value: u32) -> Result<(), &'static str> {
        let guard = self.sleepers.lock().unwrap();
        if word.load(SeqCst) == value {
            drop(self.woken.wait(guard));
        }
        Ok(())
    }

    fn wake(&self, _: &AtomicU32) {
        let _guard = self.sleepers.lock().unwrap();
        self.woken.notify_all();
    }

    fn age_later(&self) {
        self.agings_due.fetch_add(1, Relaxed);
    }
}

fn chunk(number: u8) -> Chunk {
    Chunk {
        digest: Digest([number; 32]),
        encoding: Encoding::Raw,
        check: Check::Sha256,
    }
}

fn with_cache(slots: usize, test: fn(Arc<Cache<Model>>)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(move || test(Arc::new(Cache::new(Model::default(), slots, 1000).unwrap())));
}

/// Reads a chunk, which is filled with its number, and says whether it had to be loaded.
fn read(cache: &Cache<Model>, number: u8) -> (SharedSlot<Model>, bool) {
    let slot = cache.slot(&chunk(number)).unwrap();
    let missed = slot.claim();
    if missed {
        cache.finish(&slot, Ok([number; LEN]));
    }
    assert_eq!(slot.lend(cache.host(), |it| *it), Ok([number; LEN]));
    (slot, missed)
}

fn misses(cache: &Cache<Model>, number: u8) -> bool {
    read(cache, number).1
}

fn beside<T: 'static>(
    cache: &Arc<Cache<Model>>,
    job: impl FnOnce(&Cache<Model>) -> T + 'static,
) -> thread::JoinHandle<T> {
    let cache = cache.clone();
    thread::spawn(move || job(&cache))
}

#[test]
fn two_readers_load_a_chunk_once() {
    with_cache(2, |cache| {
        let other = beside(&cache, |cache| misses(cache, 7));
        assert_ne!(misses(&cache, 7), other.join().unwrap());
        assert_eq!(cache.bytes(), LEN);
    });
}

#[test]
fn a_reader_may_wait_for_a_job_that_has_not_claimed_the_slot_yet() {
    with_cache(2, |cache| {
        let slot = cache.slot(&chunk(7)).unwrap();
        let job = beside(&cache, |cache| misses(cache, 7));
        assert_eq!(slot.lend(cache.host(), |it| it[0]), Ok(7));
        assert!(job.join().unwrap());
    });
}

#[test]
fn a_failure_reaches_those_who_wait_and_no_later_reader() {
    with_cache(2, |cache| {
        let slot = cache.slot(&chunk(1)).unwrap();
        assert!(slot.claim());
        let claimed = slot.clone();
        let job = beside(&cache, move |cache| cache.finish(&claimed, Err("damaged")));
        assert_eq!(slot.lend(cache.host(), |_| ()), Err("damaged"));
        assert!(misses(&cache, 1));
        job.join().unwrap();
    });
}

#[test]
fn a_reader_keeps_its_bytes_through_eviction_aging_and_reclaim() {
    with_cache(1, |cache| {
        let other = beside(&cache, |cache| {
            misses(cache, 2);
            cache.age();
            cache.shrink(usize::MAX);
        });
        misses(&cache, 1);
        other.join().unwrap();
        assert!(cache.bytes() <= LEN);
        cache.shrink(usize::MAX);
        assert_eq!(cache.bytes(), 0);
    });
}

#[test]
fn a_buffer_is_never_reused_under_a_reader() {
    with_cache(2, |cache| {
        read(&cache, 1).0.spend(LEN);
        let other = beside(&cache, |cache| misses(cache, 1));
        let was_reused = cache.reuse().is_some();
        assert!(other.join().unwrap() || !was_reused || misses(&cache, 1));
    });
}

#[test]
fn only_a_chunk_that_was_wholly_kept_gives_up_its_buffer() {
    with_cache(2, |cache| {
        read(&cache, 1).0.spend(LEN - 1);
        assert_eq!(cache.reuse(), None);
        read(&cache, 1).0.spend(1);
        assert_eq!((cache.reuse(), cache.bytes()), (Some([1; LEN]), 0));
    });
}

#[test]
fn in_a_crowded_cache_the_oldest_chunk_that_was_read_gives_way() {
    with_cache(10, |cache| {
        misses(&cache, 0);
        (1..4).for_each(|number| read(&cache, number).0.spend(1));
        assert_eq!(cache.reuse(), None);
        misses(&cache, 4);
        assert_eq!(cache.reuse(), Some([1; LEN]));
    });
}

#[test]
fn a_chunk_under_another_check_is_another_chunk() {
    with_cache(2, |cache| {
        misses(&cache, 7);
        let unchecked = Chunk {
            check: Check::None,
            ..chunk(7)
        };
        assert!(cache.slot(&unchecked).unwrap().claim());
    });
}

#[test]
fn slots_and_bytes_are_bounded_and_the_oldest_go_first() {
    for slots in [10, 50] {
        with_cache(slots, |cache| {
            assert!((0..=10).all(|number| misses(&cache, number)));
            assert_eq!((cache.bytes(), cache.shrink(1)), (10 * LEN, LEN));
            assert!(!misses(&cache, 2) && misses(&cache, 1));
        });
    }
}

#[test]
fn an_idle_cache_empties_and_stops_its_timer() {
    with_cache(2, |cache| {
        misses(&cache, 1);
        cache.recycle([0; LEN]);
        let state = || (cache.bytes(), cache.host().agings_due.load(Relaxed));
        assert_eq!(state(), (2 * LEN, 1));
        cache.age();
        assert_eq!(state(), (LEN, 2));
        cache.age();
        assert_eq!(state(), (0, 2));
    });
}
