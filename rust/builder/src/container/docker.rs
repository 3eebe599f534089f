//! The archives that `docker save` writes, whose parts are found by path.

use puzzlefs_store::{Platform, from_json};
use serde::Deserialize;

use super::{
    archive::{is_same_name, list, open_member},
    merge::{Container, LayerSource},
};
use crate::{
    Result,
    error::{Context, invalid},
    read::read_document,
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

impl Saved {
    fn names(&self) -> impl Iterator<Item = &str> {
        self.repo_tags.iter().flatten().map(String::as_str)
    }

    /// The ID that `docker images` shows, which is the name of the config.
    fn id(&self) -> &str {
        let name = self.config.rsplit('/').next().unwrap_or_default();
        name.strip_suffix(".json").unwrap_or(name)
    }

    fn is_named(&self, wanted: &str) -> bool {
        let id = wanted.strip_prefix("sha256:").unwrap_or(wanted);
        self.names().any(|name| is_same_name(name, wanted))
            || (id.len() >= 12 && self.id().starts_with(id))
    }

    /// What selects it.
    fn choices(&self) -> impl Iterator<Item = &str> {
        let id = self.names().next().is_none().then(|| self.id());
        self.names().chain(id)
    }
}

/// Whether the tree is what `docker save` writes.
pub fn is_saved(tree: &Tree) -> bool {
    let json = tree.read_document("manifest.json").unwrap_or_default();
    let all: Vec<Saved> = from_json(&json).unwrap_or_default();
    all.iter()
        .any(|it| tree.resolve(it.config.as_bytes()).is_some())
}

/// Finds the image with this name, which is needed only if the archive has several.
pub fn from_docker_archive<'a>(
    archive: &'a Tree,
    name: Option<&str>,
    platform: Option<&Platform>,
) -> Result<Container<'a>> {
    let read = |path: &str| read_document(open_member(archive, path)?);
    let all: Vec<Saved> = from_json(&read("manifest.json")?).within("manifest.json")?;
    let known = list(all.iter().flat_map(Saved::choices).map(str::escape_debug));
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
    let layer = |path: String| LayerSource {
        size: archive.extent(path.as_bytes()).map_or(0, |it| it.size()),
        open: Box::new(move || open_member(archive, &path)),
        digest: None,
    };
    let layers = saved.layers.iter().flatten().cloned().map(layer).collect();
    Ok(Container { config, layers })
}
