//! Tests of the reader, on upstream's images and on images written for the purpose.

mod checks;
mod generated;
mod holes;
mod layers;
mod malformed;
mod memory;
mod parts;
mod paths;
mod pointers;
mod scale;
mod stream;
mod upstream;
mod versions;

use puzzlefs_host::read_chunk;
use puzzlefs_image::{Error, Image, Store};
use puzzlefs_specimens::encoded::Reverser;
use puzzlefs_specimens::{Walked, walk};

fn read(image: &Image, store: &impl Store, path: &str) -> Result<String, Error> {
    let inode = image.resolve(path.as_bytes())?;
    let mut bytes = inode.generated_bytes().unwrap_or_default().to_vec();
    for extent in inode.pieces() {
        bytes.extend(extent.slice(&read_chunk(store, &extent.chunk, Some(&Reverser))?)?);
    }
    Ok(String::from_utf8_lossy(&bytes).into())
}

fn names(image: &Image, path: &str) -> Vec<String> {
    let entries = image.resolve(path.as_bytes()).unwrap().entries();
    entries
        .map(|it| String::from_utf8_lossy(it.name).into())
        .collect()
}

fn walk_all(image: &Image, store: &impl Store) -> Walked {
    walk(image, &mut |chunk| {
        read_chunk(store, chunk, Some(&Reverser))
    })
}

#[track_caller]
fn assert_fails<T>(result: Result<T, Error>, errno: puzzlefs_image::Errno, cause: &str) {
    let error = result
        .err()
        .unwrap_or_else(|| panic!("no error of {cause:?}"));
    assert!(error.to_string().contains(cause), "{error} lacks {cause:?}");
    assert_eq!(error.errno(), errno.0, "{error}");
}
