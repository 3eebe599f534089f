//! `index.json`, edited so that what other tools wrote survives.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use puzzlefs_format::{
    limits::MAX_INDEX_LEN,
    oci::{self, Choice, NoChoice},
};

use crate::{Descriptor, Entry, Error, Platform, Result, error::Context, oci::decode, to_json};

pub(crate) const INDEX: &str = "index.json";
const VERSION_KEY: &str = "schemaVersion";

pub(crate) struct IndexFile<'a> {
    dir: &'a Path,
    /// The other members, each with the text of its value.
    fields: Vec<(String, Vec<u8>)>,
    pub entries: Vec<Entry>,
}

impl<'a> IndexFile<'a> {
    pub fn empty(dir: &'a Path) -> Self {
        Self {
            dir,
            fields: vec![(VERSION_KEY.into(), b"2".into())],
            entries: Vec::new(),
        }
    }

    pub fn load(dir: &'a Path) -> Result<Self> {
        let path = dir.join(INDEX);
        let json = fs::read(&path).context("read", &path)?;
        let (mut fields, mut entries) = (Vec::new(), Vec::new());
        let has_list = oci::each_part(
            &json,
            &mut |entry| entries.push(entry.into()),
            &mut |key, value| fields.push((decode(key), value.to_vec())),
        );
        if !has_list.map_err(|cause| invalid(dir, cause))? {
            return Err(invalid(dir, "it has no list of manifests"));
        }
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
        let old_len = index.to_json().len();
        let outcome = edit(&mut index)?;
        if index.to_json().len() > old_len.max(MAX_INDEX_LEN) {
            return Err(Error::IndexFull(dir.join(INDEX)));
        }
        index.save()?;
        Ok(outcome)
    }

    /// The caller holds the lock.
    pub fn save(self) -> Result<()> {
        replace_file(self.dir, INDEX, &self.to_json())
    }

    fn to_json(&self) -> Vec<u8> {
        let entries: Vec<_> = self.entries.iter().map(|it| &it.json[..]).collect();
        let mut json = [b"{\"manifests\":[", &entries.join(&b',')[..], b"]"].concat();
        for (key, value) in &self.fields {
            json.extend([b",", &to_json(key)[..], b":", value].concat());
        }
        json.push(b'}');
        json
    }

    /// Whether the first two generations wrote it.
    pub fn is_old(&self) -> bool {
        let mut fields = self.fields.iter();
        fields.any(|(key, value)| key == VERSION_KEY && value == b"-1")
    }

    pub fn parse(&self, entry: &Entry) -> Result<Descriptor> {
        entry.descriptor().map_err(|cause| invalid(self.dir, cause))
    }

    /// The entries with this tag; there is at least one.
    pub fn find(&self, tag: &str) -> Result<Vec<&Entry>> {
        let entries = self.entries.iter();
        let found: Vec<_> = entries.filter(|entry| has_tag(entry, tag)).collect();
        if !found.is_empty() {
            return Ok(found);
        }
        let tags = self.entries.iter().filter_map(Entry::tag);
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

    /// The entry that the tag means on a platform.
    pub fn choose(&self, tag: &str, wanted: &Platform) -> Result<Descriptor> {
        self.find(tag)?;
        choose(&self.to_json(), Some(tag), wanted).map_err(|cause| self.no_image(tag, cause))
    }

    pub fn no_image(&self, tag: &str, cause: String) -> Error {
        let (tag, dir) = (tag.to_owned(), self.dir.to_owned());
        Error::NoImage { tag, dir, cause }
    }

    pub fn remove(&mut self, tag: &str) {
        self.entries.retain(|entry| !has_tag(entry, tag));
    }
}

/// Chooses as a mount does. A nested index has no tags.
pub(crate) fn choose(
    index: &[u8],
    tag: Option<&str>,
    wanted: &Platform,
) -> Result<Descriptor, String> {
    let (tag, wanted) = (tag.map(str::as_bytes), &wanted.view());
    match oci::choose(index, tag, wanted).map_err(|cause| cause.to_string())? {
        Choice::Entry(entry) => (Entry::from(&entry).descriptor()).map_err(|it| it.to_string()),
        Choice::Nothing | Choice::Foreign => Err(NoChoice { index, tag, wanted }.to_string()),
    }
}

fn has_tag(entry: &Entry, tag: &str) -> bool {
    entry.tag().is_some_and(|it| it == tag)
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
