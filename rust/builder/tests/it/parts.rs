//! Where the metadata of a large image is cut.

use puzzlefs_builder::{Attachment, Options};
use puzzlefs_format::{oci::PARTS_COUNT_ANNOTATION, parts::Table};
use puzzlefs_store::Store;

use crate::archive::tar;
use crate::support::{Output, from_bytes, stream, try_build};

fn grid(directories: usize, files: usize) -> Vec<u8> {
    let names = (0..directories * files).map(|n| format!("{}/{}", n / files, n % files));
    names.fold(tar(), |it, name| it.file(&name, "text")).end()
}

/// The length of each part.
fn parts(output: &Output) -> Option<Vec<usize>> {
    let layer = &output.manifest().layers[0];
    let count: usize = layer
        .annotations
        .get(PARTS_COUNT_ANNOTATION)?
        .parse()
        .unwrap();
    let rootfs = Store::open(&output.name.dir)
        .unwrap()
        .read(&layer.digest)
        .unwrap();
    let table = Table::parse(&rootfs[rootfs.len() - 16 - 40 * count..]).unwrap();
    Some(table.rows.iter().map(|row| row.bytes.len()).collect())
}

#[test]
fn large_directories_that_follow_each_other_make_no_large_part() {
    let output = from_bytes(&grid(50, 400)).unwrap();
    let lengths = parts(&output).unwrap();
    assert!(lengths.iter().all(|&len| len < 80 << 10), "{lengths:?}");
    assert!(lengths.len() < 50, "{lengths:?}");
    assert_eq!(output.read("49/399"), b"text");
}

#[test]
fn a_small_image_and_one_with_an_extension_have_no_parts() {
    assert_eq!(parts(&from_bytes(&grid(1, 4094)).unwrap()), None);
    assert!(parts(&from_bytes(&grid(1, 4095)).unwrap()).is_some());
    let options = Options {
        extensions: &[Attachment {
            module: b"module".into(),
            required: false,
        }],
        ..Options::default()
    };
    let output = try_build(stream(&grid(1, 4095)), &options).unwrap();
    assert_eq!(parts(&output), None);
}
