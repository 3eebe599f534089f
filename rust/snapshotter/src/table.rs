//! The records of all snapshots, in memory and on disk.
//!
//! A snapshot exists once its directory has a record, and until that is unlinked. Each change is
//! one rename or unlink that is synced before the call returns. Removing needs no free space.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use tonic::Status;

use crate::files;
use crate::record::{Kind, Snapshot};

const RECORD: &str = "record.json";

/// The places in the directory of snapshots.
#[derive(Clone)]
pub struct Places(pub PathBuf);

impl Places {
    fn dir(&self, id: u64) -> PathBuf {
        self.0.join(id.to_string())
    }

    /// The files of a snapshot, in the form of an overlay's upper directory.
    pub fn files(&self, id: u64) -> PathBuf {
        self.dir(id).join("fs")
    }

    pub fn work(&self, id: u64) -> PathBuf {
        self.dir(id).join("work")
    }

    /// Whose files these are.
    pub fn id_of(&self, files: &Path) -> Option<u64> {
        let id = files.parent()?.file_name()?.to_str()?.parse().ok()?;
        (self.files(id) == files).then_some(id)
    }
}

pub struct Table {
    places: Places,
    snapshots: BTreeMap<String, Snapshot>,
    /// The former keys and the present ones of commits whose answer an earlier process may not
    /// have sent. Both keys work until the engine shows which it knows.
    in_doubt: BTreeMap<String, String>,
    next_id: u64,
    /// The tags of images that are being made, and are in no record yet.
    pub pending_tags: HashSet<String>,
}

impl Table {
    pub fn load(places: Places) -> Result<Self> {
        let mut table = Self {
            places,
            snapshots: BTreeMap::new(),
            in_doubt: BTreeMap::new(),
            next_id: 1,
            pending_tags: HashSet::new(),
        };
        for id in table.ids_on_disk()? {
            table.next_id = table.next_id.max(id + 1);
            let path = table.places.dir(id).join(RECORD);
            let bytes = match fs::read(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                other => other.with_context(|| format!("cannot read {}", path.display()))?,
            };
            // Going on without it would let the janitor remove the snapshot's files.
            let snapshot: Snapshot = serde_json::from_slice(&bytes).with_context(|| {
                let path = path.display();
                format!("{path} is damaged or of a newer release; remove it to drop its snapshot")
            })?;
            table.snapshots.insert(snapshot.key.clone(), snapshot);
        }
        let childless = table.all().filter(|it| !table.has_children(&it.key));
        let pairs = childless.filter_map(|it| Some((it.former_key.clone()?, it.key.clone())));
        table.in_doubt = pairs.collect();
        Ok(table)
    }

    fn ids_on_disk(&self) -> io::Result<Vec<u64>> {
        let names = files::names(&self.places.0)?;
        Ok(names.iter().filter_map(|name| name.parse().ok()).collect())
    }

    /// Keeps new ids above one that is still in use elsewhere.
    pub fn reserve(&mut self, id: u64) {
        self.next_id = self.next_id.max(id + 1);
    }

    pub fn all(&self) -> impl Iterator<Item = &Snapshot> {
        self.snapshots.values()
    }

    /// All snapshots, those in doubt also as they were before their commit.
    pub fn list(&self) -> Vec<Snapshot> {
        let doubtful = self
            .in_doubt
            .values()
            .filter_map(|key| self.snapshots.get(key));
        self.all()
            .cloned()
            .chain(doubtful.map(uncommitted))
            .collect()
    }

    pub fn by_id(&self, id: u64) -> Option<&Snapshot> {
        self.all().find(|snapshot| snapshot.id == id)
    }

    /// Finds a snapshot that the engine names, which settles any doubt about its commit.
    pub fn get(&mut self, key: &str) -> Result<Snapshot> {
        if let Some(committed) = self.in_doubt.get(key).cloned() {
            self.replace(&committed, uncommitted(&self.snapshots[&committed]))?;
        }
        self.in_doubt.retain(|_, committed| committed != key);
        Ok(self.find(key)?.clone())
    }

    fn find(&self, key: &str) -> Result<&Snapshot> {
        let absent = || Status::not_found(format!("there is no snapshot {key:?}"));
        Ok(self.snapshots.get(key).ok_or_else(absent)?)
    }

    /// A snapshot and its ancestors, from the top down.
    pub fn chain<'a>(&'a self, top: &'a Snapshot) -> Result<Vec<&'a Snapshot>> {
        let mut chain = vec![top];
        while let Some(parent) = &chain[chain.len() - 1].parent {
            ensure!(
                chain.len() <= self.snapshots.len(),
                "the snapshots form a loop"
            );
            chain.push(self.find(parent)?);
        }
        Ok(chain)
    }

    fn has_children(&self, key: &str) -> bool {
        self.all().any(|it| it.parent.as_deref() == Some(key))
    }

    fn check_free(&self, key: &str) -> Result<()> {
        if key.is_empty() {
            bail!(Status::invalid_argument("a snapshot needs a key"));
        }
        if self.snapshots.contains_key(key) || self.in_doubt.contains_key(key) {
            bail!(Status::already_exists(format!(
                "the snapshot {key:?} exists"
            )));
        }
        Ok(())
    }

    /// Adds a snapshot, whose root directory belongs to the user and group `owner`.
    pub fn insert(&mut self, snapshot: Snapshot, owner: (u32, u32)) -> Result<Snapshot> {
        let id = self.new_id();
        self.insert_as(id, snapshot, owner)
    }

    pub fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id - 1
    }

    /// Like [`insert`](Self::insert), with an id that was taken earlier.
    pub fn insert_as(
        &mut self,
        id: u64,
        mut snapshot: Snapshot,
        owner: (u32, u32),
    ) -> Result<Snapshot> {
        self.check_free(&snapshot.key)?;
        if let Some(parent) = &snapshot.parent
            && self.get(parent)?.kind != Kind::Committed
        {
            bail!(Status::invalid_argument(format!(
                "{parent:?} is not committed"
            )));
        }
        snapshot.id = id;
        let create = || {
            let root = self.places.files(snapshot.id);
            let mut private = DirBuilder::new();
            private.mode(0o700).create(self.places.dir(snapshot.id))?;
            private.create(self.places.work(snapshot.id))?;
            private.create(&root)?;
            fs::set_permissions(&root, Permissions::from_mode(0o755))?;
            chown(&root, Some(owner.0), Some(owner.1))?;
            self.save(&snapshot)?;
            files::sync(&self.places.0)
        };
        create()
            .context("cannot create the snapshot")
            .inspect_err(|_| {
                let _ = fs::remove_dir_all(self.places.dir(snapshot.id));
            })?;
        self.snapshots
            .insert(snapshot.key.clone(), snapshot.clone());
        Ok(snapshot)
    }

    /// Changes the record that has `key`, perhaps to another key.
    pub fn replace(&mut self, key: &str, mut snapshot: Snapshot) -> Result<()> {
        let is_undone = self.in_doubt.get(&snapshot.key).is_some_and(|it| it == key);
        if snapshot.key != key && !is_undone {
            self.check_free(&snapshot.key)?;
        }
        snapshot.updated = SystemTime::now();
        self.save(&snapshot)
            .context("cannot write the snapshot's record")?;
        self.in_doubt.retain(|_, committed| committed != key);
        self.snapshots.remove(key);
        self.snapshots.insert(snapshot.key.clone(), snapshot);
        Ok(())
    }

    /// Removes a record, and leaves the files to the janitor. Of a commit in doubt, it removes
    /// only this key: containerd removes whichever of the two it does not know.
    pub fn remove(&mut self, key: &str) -> Result<()> {
        if let Some(committed) = self.in_doubt.remove(key) {
            let mut snapshot = self.snapshots[&committed].clone();
            snapshot.former_key = None;
            // If the disk is full, the doubt comes back at the next start, and does no harm.
            let _ = self.replace(&committed, snapshot);
            return Ok(());
        }
        let snapshot = self.find(key)?;
        if self.in_doubt.values().any(|committed| committed == key) {
            return self.replace(key, uncommitted(snapshot));
        }
        if self.has_children(key) {
            bail!(Status::failed_precondition(format!("{key:?} is a parent")));
        }
        let dir = self.places.dir(snapshot.id);
        fs::remove_file(dir.join(RECORD)).context("cannot remove the snapshot's record")?;
        self.snapshots.remove(key);
        Ok(files::sync(&dir)?)
    }

    /// The directories that have no record.
    pub fn leftovers(&self) -> io::Result<Vec<PathBuf>> {
        let live: HashSet<_> = self.all().map(|snapshot| snapshot.id).collect();
        let dead = self
            .ids_on_disk()?
            .into_iter()
            .filter(|id| !live.contains(id));
        Ok(dead.map(|id| self.places.dir(id)).collect())
    }

    fn save(&self, snapshot: &Snapshot) -> io::Result<()> {
        let path = self.places.dir(snapshot.id).join(RECORD);
        files::replace(&path, &serde_json::to_vec(snapshot)?)
    }
}

fn uncommitted(committed: &Snapshot) -> Snapshot {
    let mut snapshot = committed.clone();
    snapshot.key = snapshot.former_key.take().unwrap_or_default();
    snapshot.kind = Kind::Active;
    snapshot
}

#[cfg(test)]
mod tests {
    use rustix::process::{getegid, geteuid};
    use tempfile::TempDir;

    use super::*;

    fn load(dir: &TempDir) -> Table {
        Table::load(Places(dir.path().into())).unwrap()
    }

    fn keys(table: &Table) -> Vec<(String, Kind)> {
        table
            .list()
            .into_iter()
            .map(|it| (it.key, it.kind))
            .collect()
    }

    fn add(table: &mut Table, key: &str, parent: Option<&str>) -> Result<Snapshot> {
        let snapshot = Snapshot::new(Kind::Active, key, parent, BTreeMap::new());
        table.insert(snapshot, (geteuid().as_raw(), getegid().as_raw()))
    }

    /// A directory in which "work" was committed as "done", by a process that then died.
    fn after_commit() -> TempDir {
        let dir = TempDir::new().unwrap();
        let mut table = load(&dir);
        let mut snapshot = add(&mut table, "work", None).unwrap();
        snapshot.former_key = Some(std::mem::replace(&mut snapshot.key, "done".into()));
        snapshot.kind = Kind::Committed;
        table.replace("work", snapshot).unwrap();
        assert_eq!(keys(&table), [("done".into(), Kind::Committed)]);
        dir
    }

    #[test]
    fn a_commit_in_doubt_goes_the_way_that_the_engine_knows() {
        for (removed, kept, kind) in [
            ("work", "done", Kind::Committed),
            ("done", "work", Kind::Active),
        ] {
            let dir = after_commit();
            let mut table = load(&dir);
            assert_eq!(table.list().len(), 2);
            table.remove(removed).unwrap();
            assert_eq!(keys(&load(&dir)), [(kept.into(), kind)]);
            assert!(table.leftovers().unwrap().is_empty());
            table.remove(kept).unwrap();
            assert!(load(&dir).list().is_empty());
            assert_eq!(table.leftovers().unwrap().len(), 1);

            let dir = after_commit();
            let mut table = load(&dir);
            assert_eq!(table.get(kept).unwrap().kind, kind);
            assert_eq!(keys(&table), [(kept.into(), kind)]);
        }
    }

    #[test]
    fn refusals_have_the_codes_that_containerd_acts_on() {
        use tonic::Code;
        let dir = after_commit();
        let mut table = load(&dir);
        add(&mut table, "child", Some("done")).unwrap();
        let code = |error: anyhow::Error| error.downcast::<Status>().unwrap().code();
        for (key, parent, expected) in [
            ("child", None, Code::AlreadyExists),
            ("new", Some("absent"), Code::NotFound),
            ("new", Some("child"), Code::InvalidArgument),
        ] {
            assert_eq!(code(add(&mut table, key, parent).unwrap_err()), expected);
        }
        assert_eq!(
            code(table.remove("done").unwrap_err()),
            Code::FailedPrecondition
        );
    }

    #[test]
    fn a_half_made_snapshot_is_left_over_and_a_damaged_one_is_named() {
        let dir = after_commit();
        fs::create_dir(dir.path().join("7")).unwrap();
        fs::write(dir.path().join("7/record.new"), "{").unwrap();
        let mut table = load(&dir);
        assert_eq!(table.leftovers().unwrap(), [dir.path().join("7")]);
        assert_eq!(add(&mut table, "next", None).unwrap().id, 8);

        fs::write(dir.path().join("8/record.json"), "{").unwrap();
        let error = Table::load(Places(dir.path().into())).err().unwrap();
        assert!(error.to_string().contains("8/record.json is damaged"));
    }
}
