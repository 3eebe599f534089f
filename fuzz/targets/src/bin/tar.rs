//! Layers of a container image, read and merged. Each may be compressed.

#![no_main]

use puzzlefs_specimens::replay::SEPARATOR;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let layers = match input.array_windows().position(|it| it == SEPARATOR) {
        Some(end) => vec![&input[..end], &input[end + SEPARATOR.len()..]],
        None => vec![input],
    };
    match puzzlefs_builder::check_layers(&layers) {
        Ok(inodes) => assert!(inodes > 0),
        Err(error) => assert!(
            !error.to_string().contains('\x1b'),
            "unescaped text: {error:?}"
        ),
    }
});
