//! The promises that the shared crates rely on.

use puzzlefs_base::{Arc, Escaped, Line, OutOfMemory, Vec, fault};

#[test]
fn a_failed_growth_leaves_the_vector_unchanged() {
    let mut vec = Vec::from_slice(&[1, 2, 3]).unwrap();
    fault::fail_after(0);
    assert_eq!(vec.resize(1000, 0), Err(OutOfMemory));
    assert_eq!(vec.reserve(usize::MAX), Err(OutOfMemory));
    assert_eq!(*vec, [1, 2, 3]);
}

#[test]
fn fail_each_reaches_every_allocation() {
    let job = || Arc::new(Vec::filled(0u8, 10)?);
    assert_eq!(fault::fail_each(job, |result| assert!(result.is_err())), 2);
}

#[test]
fn swap_remove_takes_any_index() {
    let mut vec = Vec::from_slice(&[1, 2, 3]).unwrap();
    assert_eq!(vec.swap_remove(3), None);
    assert_eq!(vec.swap_remove(0), Some(1));
    assert_eq!(vec.swap_remove(1), Some(2));
    assert_eq!(*vec, [3]);
}

#[test]
fn control_bytes_are_escaped() {
    assert_eq!(
        Escaped(b"a\n\x1b\"\\\xff").to_string(),
        r#"a\x0a\x1b\"\\\xff"#
    );
}

#[test]
fn a_long_line_is_cut_between_characters() {
    assert_eq!(Line::<4>::new("abcé").to_string(), "abc...");
    assert_eq!(Line::<5>::new("abcé").to_string(), "abcé");
}
