use puzzlefs_host::parallel;
use std::sync::atomic::{AtomicUsize, Ordering};

#[test]
fn results_keep_the_order_of_the_items() {
    let items = Vec::from_iter(0..1000);
    for threads in [0, 1, 7] {
        let same = parallel::map(threads, &items, |&item| Ok::<_, ()>(item));
        assert_eq!(same.as_ref(), Ok(&items));
    }
}

#[test]
fn the_earliest_failure_is_reported_and_ends_the_work() {
    let (items, started) = (Vec::from_iter(0..1000), AtomicUsize::new(0));
    let result = parallel::map(4, &items, |&item| {
        started.fetch_add(1, Ordering::Relaxed);
        if item < 10 { Ok(()) } else { Err(item) }
    });
    assert_eq!(result, Err(10));
    assert!(started.into_inner() <= 14);
}
