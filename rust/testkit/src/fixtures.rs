//! The images in `tests/fixtures/upstream`. A missing or broken one panics, as a test should.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/upstream");

/// One tag of one image that upstream wrote.
#[derive(Clone, Debug)]
pub struct Fixture {
    /// The image directory's name, such as `golden-v020`.
    pub image: String,
    /// The tag.
    pub tag: String,
    /// The SHA-256 that `index.json` gives, in hex without a prefix.
    pub manifest_digest: String,
    /// The fs-verity digest that upstream printed, in hex.
    pub verity_digest: String,
    listing: String,
}

/// Every tag of every image.
pub fn fixtures() -> Vec<Fixture> {
    let table: Vec<serde_json::Value> =
        serde_json::from_str(&read("images.json")).expect("images.json is a list");
    let parse = |row: &serde_json::Value| {
        let text = |key: &str| row[key].as_str().expect("images.json has all its keys");
        Fixture {
            image: text("image").trim_end_matches(".tar.gz").into(),
            tag: text("tag").into(),
            manifest_digest: text("manifest_digest").trim_start_matches("sha256:").into(),
            verity_digest: text("verity_digest").into(),
            listing: text("listing").into(),
        }
    };
    table.iter().map(parse).collect()
}

/// The fixture of this name, such as `fixture("golden-v020", "zstd")`.
pub fn fixture(image: &str, tag: &str) -> Fixture {
    fixtures()
        .into_iter()
        .find(|fixture| fixture.image == image && fixture.tag == tag)
        .unwrap_or_else(|| panic!("no fixture {image}:{tag}"))
}

impl Fixture {
    /// The [`Basic`](crate::Detail::Basic) listing of the tag's tree, as root sees it.
    pub fn listing(&self) -> String {
        read(&self.listing)
    }

    /// Makes a private copy of the image directory, with all its tags.
    pub fn unpack(&self) -> Unpacked {
        let dir = TempDir::new().expect("a temporary directory");
        let status = Command::new("tar")
            .args(["--strip-components=1", "-xzf"])
            .arg(path(&format!("{}.tar.gz", self.image)))
            .current_dir(&dir)
            .status();
        assert!(
            status.expect("tar starts").success(),
            "cannot unpack {}",
            self.image
        );
        Unpacked(dir)
    }
}

/// An image directory, which is removed on drop.
#[derive(Debug)]
pub struct Unpacked(TempDir);

impl Unpacked {
    /// The directory that holds `index.json`.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// `DIR:TAG`.
    pub fn image(&self, tag: &str) -> String {
        format!("{}:{tag}", self.path().display())
    }
}

fn path(name: &str) -> PathBuf {
    Path::new(FIXTURES).join(name)
}

fn read(name: &str) -> String {
    fs::read_to_string(path(name)).unwrap_or_else(|error| panic!("fixture {name}: {error}"))
}
