//! The archives that `docker save` writes, whose parts are found by path.

use puzzlefs_store::{Digest, Platform, from_json};
use serde::Deserialize;

use super::{Container, Covers, LayerSource, list, open_member, read_document};
use crate::{
    Result,
    error::{Context, invalid},
    tree::Tree,
};

/// An entry of `manifest.json`.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Saved {
    config: String,
    repo_tags: Option<Vec<String>>,
    layers: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Config {
    rootfs: Rootfs,
}

#[derive(Deserialize)]
struct Rootfs {
    diff_ids: Option<Vec<Digest>>,
}

impl Saved {
    fn names(&self) -> impl Iterator<Item = &str> {
        self.repo_tags.iter().flatten().map(String::as_str)
    }

    /// `debian` and `debian:latest` both name `docker.io/library/debian:latest`.
    fn is_named(&self, wanted: &str) -> bool {
        let short = |name: &str| {
            let name = name.strip_prefix("docker.io/").unwrap_or(name);
            let name = name.strip_prefix("library/").unwrap_or(name);
            name.strip_suffix(":latest").unwrap_or(name).to_owned()
        };
        self.names().any(|name| short(name) == short(wanted))
    }
}

/// Finds the image with this name, which is needed only if the archive has several.
pub fn from_docker_archive<'a>(
    archive: &'a Tree,
    name: Option<&str>,
    platform: Option<&Platform>,
) -> Result<Container<'a>> {
    let read = |path: &str| read_document(open_member(archive, path)?);
    let all: Vec<Saved> = from_json(&read("manifest.json")?).within("manifest.json")?;
    let known = list(all.iter().flat_map(Saved::names).map(str::escape_debug));
    let mut found: Vec<_> = all
        .iter()
        .filter(|it| name.is_none_or(|name| it.is_named(name)))
        .collect();
    if let (Some(wanted), 2..) = (platform, found.len()) {
        let platform_of = |saved: &Saved| from_json(&read(&saved.config).ok()?).ok();
        found.retain(|saved| platform_of(saved).is_some_and(|it| wanted.accepts(&it)));
    }
    let [saved] = found[..] else {
        return Err(invalid!(
            "{} images fit; add :NAME:TAG to choose one of: {known}",
            found.len()
        ));
    };

    let config = read(&saved.config)?;
    let parsed: Config = from_json(&config).within("the image's config")?;
    let digests = parsed.rootfs.diff_ids.unwrap_or_default();
    let paths = saved.layers.clone().unwrap_or_default();
    if paths.len() != digests.len() {
        let (listed, expected) = (paths.len(), digests.len());
        return Err(invalid!(
            "it has {listed} layers, but its config says {expected}"
        ));
    }
    let layer = |(path, digest): (String, Digest)| LayerSource {
        size: archive.extent(path.as_bytes()).map_or(0, |it| it.size()),
        open: Box::new(move || open_member(archive, &path)),
        digest,
        covers: Covers::Archive,
    };
    let layers = paths.into_iter().zip(digests).map(layer).collect();
    Ok(Container { config, layers })
}
