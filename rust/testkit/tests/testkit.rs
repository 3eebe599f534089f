//! The oracle must itself be right.

use std::fs;

use puzzlefs_testkit::{Detail, fixtures, listing, random_tree};

fn random_listing(seed: u64) -> String {
    let dir = tempfile::tempdir().unwrap();
    random_tree(seed, &dir).unwrap();
    listing(&dir, Detail::Times).unwrap()
}

#[test]
fn a_seed_decides_the_tree() {
    assert!(random_listing(1) == random_listing(1));
    assert!(random_listing(1) != random_listing(2));
}

#[test]
fn a_listing_shows_content_names_and_links() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("a"), "abc").unwrap();
    fs::hard_link(dir.path().join("a"), dir.path().join("\u{e9}\n")).unwrap();
    let text = listing(&dir, Detail::Times).unwrap();
    let last = text.lines().nth(2).unwrap();
    assert!(last.starts_with(r#"{"path_hex":"2fc3a90a","path":"/\u00e9\n","type":"file","#));
    assert!(last.contains(r#""size":3,"sha256":"ba7816bf8f01cfea"#));
    assert!(last.contains(r#""link_group":"2f61""#) && last.ends_with(r#""nlink":2}"#));
}

#[test]
fn a_fixture_unpacks_to_an_image_directory() {
    let fixture = fixtures().pop().unwrap();
    let manifest = format!("blobs/sha256/{}", fixture.manifest_digest);
    assert!(fixture.unpack().path().join(manifest).is_file());
}
