//! Translated modules, shared between mounts.

use super::Error;
use super::signature::Digest;
use crate::limits;
use puzzlefs_base::{Arc, Mutex, OutOfMemory, Vec, mutex};
use puzzlefs_wasm::Module;

/// The modules that were mounted most recently, by digest.
///
/// It saves only the translation. Each mount checks signatures against its own keys first.
pub struct ModuleCache(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    list: Vec<Entry>,
    /// Counts lookups, to order them.
    clock: u64,
    hits: u64,
}

struct Entry {
    digest: Digest,
    module: Arc<Module>,
    size: usize,
    used: u64,
}

impl ModuleCache {
    /// An empty cache.
    pub fn new() -> Result<Self, OutOfMemory> {
        mutex!(Entries::default()).map(Self)
    }

    /// How many translations it has saved.
    pub fn hits(&self) -> u64 {
        self.0.lock().hits
    }

    pub(super) fn translate(&self, digest: &Digest, code: &[u8]) -> Result<Arc<Module>, Error> {
        if let Some(module) = self.0.lock().find(digest) {
            return Ok(module);
        }
        // Without the lock, so that a large module holds up no other mount.
        let module = Arc::new(Module::new(code).map_err(Error::Load)?)?;
        let mut entries = self.0.lock();
        if let Some(module) = entries.find(digest) {
            return Ok(module);
        }
        let entry = Entry {
            digest: *digest,
            module: module.clone(),
            size: code.len(),
            used: entries.clock,
        };
        entries.list.push(entry)?;
        entries.trim();
        Ok(module)
    }
}

impl Entries {
    fn find(&mut self, digest: &Digest) -> Option<Arc<Module>> {
        self.clock = self.clock.wrapping_add(1);
        let entry = self.list.iter_mut().find(|entry| entry.digest == *digest)?;
        entry.used = self.clock;
        self.hits = self.hits.wrapping_add(1);
        Some(entry.module.clone())
    }

    fn trim(&mut self) {
        let size = |list: &[Entry]| list.iter().fold(0, |sum, it| it.size.saturating_add(sum));
        while self.list.len() > limits::CACHED_MODULES || size(&self.list) > limits::CACHED_SIZE {
            let oldest = self.list.iter().enumerate().min_by_key(|(_, it)| it.used);
            self.list.swap_remove(oldest.map_or(0, |(index, _)| index));
        }
    }
}
