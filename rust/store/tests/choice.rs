//! A mount and the store read an index alike, and choose the same image.

use std::fs;

use puzzlefs_host::{DirStore, Hasher};
use puzzlefs_image::{Checks, Error, Image, Selector};
use puzzlefs_store::{Digest, Platform, REF_NAME, Store, media_type};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

struct Layout {
    store: Store,
    _dir: TempDir,
}

impl Layout {
    fn new() -> Self {
        let dir = tempdir().unwrap();
        let store = Store::create(dir.path()).unwrap();
        Self { store, _dir: dir }
    }

    fn index(&self, entries: &[Value]) -> Value {
        let json = json!({"manifests": entries}).to_string();
        let digest = Digest::of(json.as_bytes());
        fs::write(self.store.blob_path(&digest), json).unwrap();
        json!({"digest": digest, "mediaType": media_type::INDEX})
    }

    /// The manifest that both take for a tag with these entries, or the store's error.
    fn choose(&self, entries: &[Value]) -> Result<Digest, String> {
        let mut entries = entries.to_vec();
        for entry in &mut entries {
            entry["annotations"] = json!({REF_NAME: "t"});
        }
        let json = json!({"manifests": entries}).to_string();
        fs::write(self.store.dir().join("index.json"), json).unwrap();
        let stored = self.store.resolve_image("t").map(|entry| entry.digest);
        // No manifest is there, so the mount names the one that it wanted.
        match (self.mount(Selector::Tag(b"t")), stored) {
            (Error::Blob { digest, .. }, Ok(stored)) if digest.0 == stored.0 => Ok(stored),
            (error @ Error::Blob { .. }, other) | (error, other @ Ok(_)) => {
                panic!("a mount says {error}, and the store {other:?}")
            }
            (_, Err(error)) => Err(error.to_string()),
        }
    }

    fn mount(&self, selector: Selector<'_>) -> Error {
        let store = DirStore::open(self.store.dir()).unwrap();
        Image::open(&store, &mut Hasher, selector, Checks::Sha256).unwrap_err()
    }
}

fn name(text: &str) -> Digest {
    Digest::of(text.as_bytes())
}

fn image(text: &str, architecture: &str) -> Value {
    let platform = json!({"os": "linux", "architecture": architecture});
    json!({"digest": name(text), "size": 1, "platform": platform})
}

#[test]
fn the_image_for_this_machine_wins_in_any_order_and_at_any_depth() {
    let layout = Layout::new();
    let mut entries = vec![
        image("ours", &Platform::host().architecture),
        image("foreign", "sparc"),
        json!({"digest": name("unstated")}),
        json!({"digest": name("signature"), "artifactType": "application/signature"}),
        json!({"digest": name("attestation"), "platform": {"os": "unknown", "architecture": "unknown"}}),
    ];
    for _ in 0..entries.len() {
        entries.rotate_left(1);
        let nested = layout.index(&entries);
        for tagged in [
            &entries[..],
            &[layout.index(std::slice::from_ref(&nested))],
            &[nested],
        ] {
            assert_eq!(layout.choose(tagged), Ok(name("ours")));
        }
    }
    assert_eq!(layout.choose(&entries[1..]), Ok(name("unstated")));
    entries.remove(2);
    assert_eq!(layout.choose(&entries[1..]), Ok(name("foreign")));
}

#[test]
fn of_equals_a_tag_means_the_last_and_an_index_the_first() {
    let layout = Layout::new();
    let entries = ["a", "b"].map(|it| image(it, &Platform::host().architecture));
    assert_eq!(layout.choose(&entries), Ok(name("b")));
    assert_eq!(layout.choose(&[layout.index(&entries)]), Ok(name("a")));
}

#[test]
fn among_foreign_images_none_is_guessed() {
    let layout = Layout::new();
    let entries = [image("a", "sparc"), image("b", "alpha")];
    let expected = "; it has: linux/sparc, linux/alpha";
    for tagged in [&entries[..], &[layout.index(&entries)]] {
        assert!(layout.choose(tagged).unwrap_err().ends_with(expected));
        assert!(
            layout
                .mount(Selector::Tag(b"t"))
                .to_string()
                .ends_with(expected)
        );
    }
}

#[test]
fn indexes_nest_up_to_a_limit_and_are_no_manifests() {
    let layout = Layout::new();
    let nest = |depth| (0..depth).fold(image("a", "sparc"), |it, _| layout.index(&[it]));
    assert_eq!(layout.choose(&[nest(8)]), Ok(name("a")));
    assert!(layout.choose(&[nest(9)]).unwrap_err().contains("nested"));
    let index: Digest = nest(1)["digest"].as_str().unwrap().parse().unwrap();
    let error = layout.mount(Selector::Manifest(index.0.into()));
    assert!(matches!(error, Error::NotManifest), "{error}");
}

#[test]
fn an_entry_that_a_mount_takes_is_listed_and_keeps_its_blob() {
    let layout = Layout::new();
    let architecture = Platform::host().architecture;
    let odd = json!({
        "digest": name("{}"), "size": 740.0, "mediaType": null, "artifactType": 5,
        "platform": {"architecture": architecture, "variant": ""},
    });
    assert_eq!(layout.choose(&[odd]), Ok(name("{}")));
    fs::write(layout.store.blob_path(&name("{}")), "{}").unwrap();
    let [entry] = &layout.store.entries().unwrap()[..] else {
        panic!("the entry is left out");
    };
    assert_eq!(
        (entry.size, &entry.platform),
        (740, &Some(Platform::host()))
    );
    let garbage = layout.store.find_garbage(&[], || ()).unwrap();
    assert!(garbage.blobs().is_empty());
}

#[test]
fn a_digest_of_another_algorithm_is_listed_and_refused_by_name() {
    let layout = Layout::new();
    let error = layout
        .choose(&[json!({"digest": "sha512:00"})])
        .unwrap_err();
    assert!(error.contains("\"sha512:00\" is not a SHA-256"), "{error}");
    assert_eq!(layout.store.list().unwrap()[0].digest(), "sha512:00");
}

#[test]
fn the_index_never_grows_past_what_a_mount_reads() {
    let layout = Layout::new();
    let writer = layout.store.writer().unwrap();
    let mut entry = writer.put_as("text/plain", b"").unwrap();
    entry.annotations.insert("note".into(), "x".repeat(9 << 20));
    writer.tag("a", &entry).unwrap();
    let error = writer.tag("b", &entry).unwrap_err().to_string();
    assert!(error.contains("remove some tags"), "{error}");
    assert_eq!(layout.store.list().unwrap().len(), 1);
}
