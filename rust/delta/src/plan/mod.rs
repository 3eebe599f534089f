//! Which old chunks each new one is likely to resemble.
//!
//! A chunk that both images have is no help, as a rule: what it holds has not moved. So the
//! *sources* are the chunks that only the old image has, and those of a file that a new file
//! succeeds by [`names`]. Among them, a [`sketch`] finds content wherever it has gone.

mod names;
mod sketch;

use std::collections::HashSet;

use puzzlefs_store::Digest;

use self::names::Hints;
pub(crate) use self::sketch::Sketches;
use crate::Version;

/// The most sources that one chunk is compared with.
const MAX_WISHES: usize = 300;

/// What a delta between two images has to rebuild, and what from. It has read no chunk.
pub struct Plan {
    /// The numbers of the chunks that only the new image has.
    pub(crate) targets: Vec<usize>,
    /// The numbers of old chunks, ascending.
    pub(crate) sources: Vec<usize>,
    hints: Hints,
}

impl Plan {
    /// Compares the metadata of two images.
    pub fn new(old: &Version, new: &Version) -> Self {
        let [in_old, in_new] = [old, new].map(|it| HashSet::<_>::from_iter(&it.contents.chunks));
        let used = new.contents.chunks.len();
        let all = new
            .contents
            .chunks
            .iter()
            .chain(&new.contents.hidden)
            .enumerate();
        let targets = all.filter(|(number, chunk)| {
            !in_old.contains(chunk) && (*number < used || new.has(chunk))
        });
        let targets = Vec::from_iter(targets.map(|(number, _)| number));

        let hints = Hints::new(old, new, &targets);
        let hinted = hints.sources();
        let chunks = old.contents.chunks.iter().enumerate();
        let sources =
            chunks.filter(|(number, chunk)| !in_new.contains(chunk) || hinted.contains(number));
        Self {
            sources: sources
                .map(|(number, _)| number)
                .filter(|_| !targets.is_empty())
                .collect(),
            targets,
            hints,
        }
    }

    /// The chunks of `old` that [`make`](crate::make()) reads, if they are there.
    pub fn sources<'a>(&'a self, old: &'a Version) -> impl Iterator<Item = &'a Digest> {
        self.sources
            .iter()
            .map(|&number| &old.contents.chunks[number])
    }

    /// The sources to compare a target with: those that are `similar`, their neighbours, and those
    /// that names suggest.
    pub(crate) fn wishes(&self, target: usize, similar: &[usize]) -> Vec<usize> {
        let neighbours = similar
            .iter()
            .flat_map(|&it| [it.saturating_sub(1), it + 1]);
        let neighbours = neighbours.filter(|it| self.sources.binary_search(it).is_ok());
        let mut seen = HashSet::new();
        let all = similar
            .iter()
            .copied()
            .chain(neighbours)
            .chain(self.hints.of(target));
        all.filter(|&it| seen.insert(it)).take(MAX_WISHES).collect()
    }
}
