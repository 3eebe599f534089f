use puzzlefs_host::verity;
use std::fs::{self, File};
use std::process::Command;
use tempfile::TempDir;

#[test]
fn digests_equal_those_of_fsverity_utils() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("file");
    // The edges of no level, one and two levels of the tree.
    for len in [0, 1, 4096, 4097, 128 * 4096, 128 * 4096 + 1] {
        let mut data = vec![0; len];
        fastrand::Rng::with_seed(1).fill(&mut data);
        fs::write(&path, &data).unwrap();
        let output = Command::new("fsverity")
            .args(["digest", "--compact"])
            .arg(&path)
            .output();
        let expected = output.expect("the package fsverity is installed").stdout;
        assert_eq!(
            verity::digest(&data).to_hex(),
            expected.trim_ascii(),
            "{len} bytes"
        );
    }
}

/// Which branch runs depends on the file system. The VM's tests take the first.
#[test]
fn enabling_gives_the_computed_digest_or_is_unsupported() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("file");
    fs::write(&path, "data").unwrap();
    let file = File::open(&path).unwrap();
    assert_eq!(verity::measure(&file).unwrap(), None);
    match verity::enable(&file) {
        Ok(()) => assert_eq!(
            verity::measure(&file).unwrap(),
            Some(verity::digest(b"data"))
        ),
        Err(error) => assert_eq!(error.kind(), std::io::ErrorKind::Unsupported, "{error}"),
    }
}
