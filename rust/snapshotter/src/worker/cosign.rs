//! The task that checks an image's cosign signature.

use std::io::Read;

use anyhow::{Context, Result, bail};
use puzzlefs_image::limits::MAX_CONFIG_LEN;
use puzzlefs_registry::{Repository, chain_id};
use puzzlefs_store::{Digest, Index, Manifest, from_json, media_type};
use serde_json::Value;

use crate::config::Config;

/// How many indexes are searched for a manifest.
const MAX_INDEXES: usize = 16;

/// The chain IDs of `manifest`, if that is part of what is signed under `name`.
pub fn signed_chain(config: &Config, name: &str, manifest: Digest) -> Result<Vec<Digest>> {
    let admitted = config.cosign.admit(&name.parse()?, &config.registry);
    let signed = admitted.with_context(|| name.to_owned())?.reference;
    let repository = Repository::new(&signed, &config.registry)?;
    let root = *signed.digest().context("no cosign key is given")?;
    if !leads_to(&repository, root, manifest)? {
        bail!("{name} is signed, but is not the image {manifest}; its tag may have moved");
    }

    let manifest: Manifest = from_json(&repository.document("", Some(manifest))?)?;
    let mut json = Vec::new();
    let blob = repository.blob(&manifest.config)?;
    if blob.take(MAX_CONFIG_LEN as u64).read_to_end(&mut json)? == MAX_CONFIG_LEN {
        bail!("the config of {name} is too large");
    }
    let diff_ids = from_json::<Value>(&json)?["rootfs"]["diff_ids"].clone();
    let diff_ids: Vec<Digest> = serde_json::from_value(diff_ids)?;
    let chain = diff_ids.into_iter().scan(None, |below, diff_id| {
        *below = Some(chain_id(*below, diff_id));
        *below
    });
    Ok(chain.collect())
}

fn leads_to(repository: &Repository, root: Digest, manifest: Digest) -> Result<bool> {
    let (mut is_found, mut indexes) = (root == manifest, vec![root]);
    for _ in 0..MAX_INDEXES {
        let Some(digest) = indexes.pop().filter(|_| !is_found) else {
            break;
        };
        let index = Index::parse(&repository.document("", Some(digest))?)?;
        for entry in index.into_iter().flat_map(|it| it.manifests) {
            is_found |= entry.digest == manifest;
            indexes.extend(media_type::is_index(&entry.media_type).then_some(entry.digest));
        }
    }
    Ok(is_found)
}
