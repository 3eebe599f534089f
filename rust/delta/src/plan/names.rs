//! Pairing new files with old ones by their paths, in which versions and hashes may differ.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use puzzlefs_image::{FileType, Image, Inode};

use crate::Version;

/// How many chunks to either side of the same place in the old file are suggested. A linker may
/// move a function far.
const REACH: usize = 128;
/// How many of the files that use one chunk get a say.
const MAX_PARTS: usize = 256;

/// For new chunks, the old ones that hold the same part of the same file.
#[derive(Default)]
pub struct Hints {
    sources: Vec<usize>,
    /// Parts of `sources`.
    by_target: HashMap<usize, Vec<Range<usize>>>,
}

/// A regular file, with hashes of its path as it is and without versions.
struct File<'a> {
    exact: u64,
    loose: u64,
    inode: Inode<'a>,
}

impl Hints {
    pub fn new(old: &Version, new: &Version, targets: &[usize]) -> Self {
        let mut old_files = files(&old.image);
        old_files.sort_by_key(|file| (file.loose, file.inode.size()));
        let by_path = HashMap::<_, _>::from_iter(old_files.iter().map(|file| (file.exact, file)));
        let by_likeness = |new: &File<'_>| {
            let after = old_files
                .partition_point(|it| (it.loose, it.inode.size()) < (new.loose, new.inode.size()));
            let near = old_files[after.saturating_sub(1)..].iter().take(2);
            let near = near.filter(|it| it.loose == new.loose);
            near.min_by_key(|it| it.inode.size().abs_diff(new.inode.size()))
        };
        let [old_numbers, new_numbers] = [old, new].map(|version| {
            HashMap::<_, _>::from_iter(version.contents.chunks.iter().map(|it| it.0).zip(0_usize..))
        });
        let digests =
            |file: &File<'_>| Vec::from_iter(file.inode.pieces().map(|it| it.chunk.digest.0));

        let (mut hints, mut seen) = (Self::default(), HashSet::new());
        for file in files(&new.image)
            .iter()
            .filter(|file| seen.insert(file.inode.ino()))
        {
            let chunks = digests(file);
            let numbers = chunks.iter().map(|it| new_numbers.get(it).copied());
            let numbers =
                Vec::from_iter(numbers.map(|it| it.filter(|it| targets.binary_search(it).is_ok())));
            if numbers.iter().all(Option::is_none) {
                continue;
            }
            let Some(earlier) = by_path
                .get(&file.exact)
                .copied()
                .or_else(|| by_likeness(file))
            else {
                continue;
            };
            // Unless the file is all new, what it has kept is in the chunks that it has kept.
            let is_all_new = numbers.iter().all(Option::is_some);
            // The limit keeps the work linear when many small files succeed one large one.
            let earlier = earlier
                .inode
                .pieces()
                .take(4 * chunks.len() + REACH)
                .map(|it| it.chunk.digest.0);
            let earlier = earlier.filter(|it| is_all_new || !new_numbers.contains_key(it));
            let start = hints.sources.len();
            hints
                .sources
                .extend(earlier.filter_map(|it| old_numbers.get(&it)));
            let (len, changed) = (
                hints.sources.len() - start,
                Vec::from_iter(numbers.iter().flatten()),
            );
            for (place, &&target) in changed.iter().enumerate() {
                let middle = place * len / changed.len();
                let near = start + middle.saturating_sub(REACH)..start + len.min(middle + REACH);
                let parts = hints.by_target.entry(target).or_default();
                parts.extend((parts.len() < MAX_PARTS && !near.is_empty()).then_some(near));
            }
        }
        hints
    }

    pub fn sources(&self) -> HashSet<usize> {
        self.sources.iter().copied().collect()
    }

    pub fn of(&self, target: usize) -> impl Iterator<Item = usize> {
        let parts = self.by_target.get(&target).into_iter().flatten();
        parts.flat_map(|part| &self.sources[part.clone()]).copied()
    }
}

fn files(image: &Image) -> Vec<File<'_>> {
    let hash = |parent: u64, name: &[u8]| {
        let mut hasher = DefaultHasher::new();
        (parent, name).hash(&mut hasher);
        hasher.finish()
    };
    let mut files = Vec::new();
    let mut dirs = vec![File {
        exact: 0,
        loose: 0,
        inode: image.root(),
    }];
    while let Some(dir) = dirs.pop() {
        for entry in dir.inode.entries() {
            let file = File {
                exact: hash(dir.exact, entry.name),
                loose: hash(dir.loose, &without_versions(entry.name)),
                inode: entry.inode,
            };
            match entry.inode.kind() {
                FileType::Directory => dirs.push(file),
                FileType::File if entry.inode.size() > 0 => files.push(file),
                _ => {}
            }
        }
    }
    files
}

/// The letters of a name, without those of words that are hexadecimal numbers.
fn without_versions(name: &[u8]) -> Vec<u8> {
    let is_number = |word: &[u8]| {
        word.iter().all(u8::is_ascii_hexdigit)
            && (word.len() >= 6 || word.iter().any(u8::is_ascii_digit))
    };
    let words = name
        .split(u8::is_ascii_punctuation)
        .filter(|word| !is_number(word));
    words
        .flatten()
        .copied()
        .filter(|byte| !byte.is_ascii_digit())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::without_versions;

    #[test]
    fn versions_and_hashes_do_not_tell_names_apart() {
        for (old, new, is_same) in [
            ("numpy-2.2.5.dist-info", "numpy-2.10.0.dist-info", true),
            (
                "libopenblas64_-6bb31eeb.so",
                "libopenblas64_-56d6093b.so",
                true,
            ),
            ("libssl.so.3", "libssl.so.3.1", true),
            ("libssl.so.3", "libcrypto.so.3", false),
            ("add.c", "bad.c", false),
        ] {
            let [a, b] = [old, new].map(|name| without_versions(name.as_bytes()));
            assert_eq!(a == b, is_same, "{old} {new}");
        }
    }
}
