//! The keys of encrypted images, outside a mount.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use puzzlefs_image::Key;
use puzzlefs_mount::{DefaultKeys, Options};

use crate::mount::options::Setting;

/// The mount options that name a key.
pub const OPTIONS: [&str; 2] = ["key_file", "key"];

/// Reads a key file, as `key_file=` does.
pub fn read(path: &Path) -> Result<Key> {
    let name = path.as_os_str().as_bytes();
    ensure!(
        !Key::is_spelled_by(name),
        "name a file that holds the key, and never the key itself"
    );
    load_one("key_file", name)
}

/// Reads the keys that lists of `key_file=` and `key=` name.
pub fn load(lists: &[OsString]) -> Result<Vec<Key>> {
    let mut options = Options::default();
    for list in lists {
        options.set_list(list.as_bytes())?;
    }
    let is_key = |list: &OsString| {
        let mut words = list.as_bytes().split(|&byte| byte == b',');
        words.all(|word| {
            let name = word.split(|&byte| byte == b'=').next().unwrap_or_default();
            name.is_empty() || OPTIONS.iter().any(|it| it.as_bytes() == name)
        })
    };
    ensure!(
        lists.iter().all(is_key),
        "here -o takes only key_file= and key="
    );
    Ok(options.load_keys(&DefaultKeys)?.into_iter().collect())
}

/// Reads those of the keys that `settings` name that can be read, each time that it is called. So a
/// server need not keep them for a delta that it may never use.
pub fn on_demand(settings: &[Setting]) -> Arc<dyn Fn() -> Vec<Key> + Send + Sync> {
    let named = settings
        .iter()
        .filter(|(name, _)| OPTIONS.contains(&&**name));
    let named = Vec::from_iter(named.cloned());
    Arc::new(move || {
        let load = |(name, value): &Setting| {
            // A pipe can be read only once, and the mount needs it more.
            let value = value
                .as_ref()
                .filter(|it| name == "key" || Path::new(it).is_file())?;
            load_one(name, value.as_bytes()).ok()
        };
        named.iter().filter_map(load).collect()
    })
}

fn load_one(option: &str, value: &[u8]) -> Result<Key> {
    let mut options = Options::default();
    options.set(option.as_bytes(), Some(value))?;
    let key = options.load_keys(&DefaultKeys)?.pop();
    key.context("no key was read")
}
