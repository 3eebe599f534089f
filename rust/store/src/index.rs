//! `index.json`, edited as plain JSON so that what other tools wrote survives.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::{Descriptor, Error, REF_NAME, Result, error::Context, from_json, to_json};

pub(crate) const INDEX: &str = "index.json";

pub(crate) struct IndexFile<'a> {
    dir: &'a Path,
    fields: Map<String, Value>,
    pub entries: Vec<Value>,
}

impl<'a> IndexFile<'a> {
    pub fn empty(dir: &'a Path) -> Self {
        Self {
            dir,
            fields: Map::from_iter([("schemaVersion".to_owned(), 2.into())]),
            entries: Vec::new(),
        }
    }

    pub fn load(dir: &'a Path) -> Result<Self> {
        let path = dir.join(INDEX);
        let bytes = fs::read(&path).context("read", &path)?;
        let mut fields: Map<_, _> = from_json(&bytes).map_err(|cause| invalid(dir, cause))?;
        let entries = match fields.remove("manifests") {
            Some(Value::Array(entries)) => entries,
            Some(Value::Null) => Vec::new(),
            _ => return Err(invalid(dir, "it has no list of manifests")),
        };
        Ok(Self {
            dir,
            fields,
            entries,
        })
    }

    /// Loads, edits and saves the index under its lock.
    pub fn update<T>(dir: &'a Path, edit: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let _lock = lock(dir)?;
        let mut index = Self::load(dir)?;
        let outcome = edit(&mut index)?;
        index.save()?;
        Ok(outcome)
    }

    /// The caller holds the lock.
    pub fn save(mut self) -> Result<()> {
        self.fields.insert("manifests".into(), self.entries.into());
        replace_file(self.dir, INDEX, &to_json(&self.fields))
    }

    /// Whether the first two generations wrote it.
    pub fn is_old(&self) -> bool {
        self.fields.get("schemaVersion") == Some(&(-1).into())
    }

    pub fn parse(&self, entry: &Value) -> Result<Descriptor> {
        Descriptor::deserialize(entry).map_err(|cause| invalid(self.dir, cause))
    }

    /// The entries with this tag; there is at least one.
    pub fn find(&self, tag: &str) -> Result<Vec<&Value>> {
        let entries = self.entries.iter();
        let found: Vec<_> = entries.filter(|entry| tag_of(entry) == Some(tag)).collect();
        if !found.is_empty() {
            return Ok(found);
        }
        let tags = self.entries.iter().filter_map(tag_of);
        let known: Vec<_> = tags.map(|tag| tag.escape_debug().to_string()).collect();
        Err(Error::NoSuchTag {
            tag: tag.to_owned(),
            dir: self.dir.to_owned(),
            known: match known.len() {
                0 => "none".to_owned(),
                1..=20 => known.join(", "),
                count => format!("{} and {} more", known[..20].join(", "), count - 20),
            },
        })
    }

    pub fn remove(&mut self, tag: &str) {
        self.entries.retain(|entry| tag_of(entry) != Some(tag));
    }
}

fn tag_of(entry: &Value) -> Option<&str> {
    entry["annotations"][REF_NAME].as_str()
}

fn invalid(dir: &Path, cause: impl ToString) -> Error {
    Error::BadIndex {
        path: dir.join(INDEX),
        cause: cause.to_string(),
    }
}

/// Takes the lock on the files at the top of a layout.
pub(crate) fn lock(dir: &Path) -> Result<File> {
    let file = File::open(dir).context("open", dir)?;
    file.lock().context("lock", dir)?;
    Ok(file)
}

/// Replaces a file atomically and durably, keeping its mode. The caller holds the lock.
pub(crate) fn replace_file(dir: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let (path, temporary) = (dir.join(name), dir.join(format!(".{name}.new")));
    let replace = || -> io::Result<()> {
        // A killed process may have left it.
        let _ = fs::remove_file(&temporary);
        let mut file = File::create_new(&temporary)?;
        if let Ok(old) = fs::metadata(&path) {
            file.set_permissions(old.permissions())?;
        }
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(dir)?.sync_all()
    };
    replace()
        .inspect_err(|_| drop(fs::remove_file(&temporary)))
        .context("write", &path)
}
