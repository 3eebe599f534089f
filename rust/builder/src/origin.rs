//! How an export carries an image's config, so that a build from it gives the same image.
//!
//! An ordinary image's config must list the new, single layer. So it also holds the text of the
//! stored config, under a key that other tools ignore. A tar archive has that text in a comment.

use puzzlefs_store::{Digest, Platform, from_json, to_json};
use serde_json::{Map, Value, json};

use crate::{Result, error::Context};

const KEY: &str = "io.puzzlefs.config";
const COMMENT_PREFIX: &[u8] = b"io.puzzlefs.config=";

pub fn comment_with(config: &[u8]) -> Vec<u8> {
    [COMMENT_PREFIX, config].concat()
}

pub fn config_in_comment(comment: &[u8]) -> Option<Vec<u8>> {
    let config = comment.strip_prefix(COMMENT_PREFIX)?;
    from_json::<Value>(config).is_ok().then(|| config.to_vec())
}

/// The config of an ordinary image whose one layer has this diff ID.
pub fn exported_config(
    stored: Option<&[u8]>,
    platform: &Platform,
    layer: Digest,
) -> Result<Vec<u8>> {
    let mut config: Map<_, _> = from_json(stored.unwrap_or(b"{}")).within("the image's config")?;
    if let (None, Value::Object(fields)) = (config.get("architecture"), json!(platform)) {
        config.extend(fields);
    }
    config.entry("os").or_insert(json!(platform.os));
    config.entry("config").or_insert(json!({}));
    let mut history = match config.remove("history") {
        Some(Value::Array(steps)) => steps,
        _ => Vec::new(),
    };
    for step in history.iter_mut().filter_map(Value::as_object_mut) {
        step.insert("empty_layer".into(), true.into());
    }
    history.push(json!({"created_by": "puzzlefs export"}));
    config.insert("history".into(), history.into());
    config.insert(
        "rootfs".into(),
        json!({"diff_ids": [layer], "type": "layers"}),
    );
    config.insert(KEY.into(), stored.map(String::from_utf8_lossy).into());
    Ok(to_json(&config))
}

/// What to store for an ordinary image's config. That is the config itself, unless it is exactly
/// what an export makes of the one that it holds: so the key can hide nothing from an inspection.
pub fn stored_config(config: Vec<u8>) -> Option<Vec<u8>> {
    let original = || {
        let value: Value = from_json(&config).ok()?;
        let stored = value.get(KEY)?.as_str().map(str::as_bytes);
        let layer = value["rootfs"]["diff_ids"][0].as_str()?.parse().ok()?;
        let again = exported_config(stored, &from_json(&config).ok()?, layer).ok()?;
        (from_json::<Value>(&again).ok()? == value).then(|| stored.map(Vec::from))
    };
    original().unwrap_or(Some(config))
}
