//! Rebuilding blobs from the deltas that an image comes with. Whatever fails here is left to the packs.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Display;
use std::io::Read;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use puzzlefs_delta::{Base, ChunkPatch, Contents, Index, Target};
use puzzlefs_host::parallel;
use puzzlefs_store::{Manifest, Store};

use super::origin::Cursor;
use super::{Remote, Sink};
use crate::limits::{MAX_DELTA_FAILURES, MAX_DELTA_INDEX, MAX_DELTAS};
use crate::pack::{DeltaLayers, PATCHES_MAGIC};
use crate::{Digest, Error};

/// A delta whose base the store has.
pub struct Delta {
    layers: DeltaLayers,
    store: Store,
    /// Fetched when it is first needed.
    opened: OnceLock<Option<Opened>>,
    failures: AtomicU32,
}

struct Opened {
    base: Base,
    index: Index,
    /// For each chunk that it gives: the patch, and the chunk's share of that patch's output.
    places: OnceLock<HashMap<Digest, (usize, f64)>>,
    /// For each patch, the bytes that were fetched from packs in its place. It is locked while the
    /// patch is used, and locks are taken in order.
    forgone: Vec<Mutex<f64>>,
}

/// Patches that are worth fetching, and that no other thread fetches meanwhile.
pub struct Choice<'a> {
    delta: &'a Delta,
    opened: &'a Opened,
    patches: Vec<&'a ChunkPatch>,
    /// The chunks that were asked for, and that these patches give.
    chunks: HashSet<Digest>,
}

impl Delta {
    /// The deltas of `manifest` whose bases are in `store`, the cheapest first.
    pub fn usable(manifest: &Manifest, store: &Store) -> Vec<Self> {
        let mut all = DeltaLayers::of(manifest);
        all.retain(|layers| store.blob_path(&layers.base).exists());
        all.sort_by_key(|layers| layers.cost);
        let new = |layers| Self {
            layers,
            store: store.clone(),
            opened: OnceLock::new(),
            failures: AtomicU32::new(0),
        };
        all.into_iter().take(MAX_DELTAS).map(new).collect()
    }

    /// The manifest of the image that it leads from.
    pub fn base(&self) -> &Digest {
        &self.layers.base
    }

    fn open(&self, remote: &Remote) -> Option<&Opened> {
        let open = || -> Result<Option<Opened>, Error> {
            let base = match Base::open(&self.store, &self.layers.base, &(remote.options.keys)()) {
                // It is not meant for those who lack the key.
                Err(puzzlefs_delta::Error::Image(puzzlefs_image::Error::NoKey(_))) => {
                    return Ok(None);
                }
                opened => opened?,
            };
            let blob = &self.layers.index;
            let index = base.read_index(
                &remote
                    .origin
                    .read_blob(&blob.digest, blob.size.min(MAX_DELTA_INDEX))?,
            )?;
            Ok(Some(Opened {
                base,
                forgone: index.chunks.iter().map(|_| Mutex::default()).collect(),
                index,
                places: OnceLock::new(),
            }))
        };
        let opened = self
            .opened
            .get_or_init(|| open().map_err(|error| self.fail(remote, &error)).ok()?);
        opened.as_ref().filter(|_| !self.is_given_up())
    }

    fn is_given_up(&self) -> bool {
        self.failures.load(Ordering::Relaxed) >= MAX_DELTA_FAILURES
    }

    fn fail(&self, remote: &Remote, cause: &dyn Display) {
        if self.failures.fetch_add(1, Ordering::Relaxed) == 0 {
            let base = self.layers.base;
            (remote.options.warn)(&format!(
                "fetching whole blobs in place of the delta from {base}: {cause}"
            ));
        }
    }

    /// The blob, if this delta gives it.
    pub fn fetch_metadata(&self, remote: &Remote, blob: &Digest) -> Option<Vec<u8>> {
        let Opened { base, index, .. } = self.open(remote)?;
        let patch = index.metadata.iter().find(|patch| patch.blob == *blob)?;
        let rebuild = || -> Result<_, Error> {
            let mut cursor = remote.origin.cursor(&self.layers.patches.digest)?;
            cursor.select(in_blob(&patch.place));
            Ok(base.rebuild_metadata((index, patch), &read_patch(&mut cursor, &patch.place)?)?)
        };
        rebuild().map_err(|error| self.fail(remote, &error)).ok()
    }

    /// About how many bytes of this delta a chunk takes.
    pub fn cost(&self, remote: &Remote, chunk: &Digest) -> Option<u64> {
        let opened = self.open(remote)?;
        let (patch, share) = opened.places(&remote.contents).get(chunk)?;
        Some((share * len_of(&opened.index.chunks[*patch])) as u64)
    }

    /// Chooses the patches that are the cheaper way to get some of `chunks`, and removes those.
    ///
    /// A lazy mount asks for few chunks at a time. It gets them from packs until that has cost as
    /// much as their patch, and so never fetches more than twice what it had to.
    pub fn choose<'a>(
        &'a self,
        remote: &Remote,
        chunks: &mut Vec<Digest>,
        sink: &dyn Sink,
        locks: &mut Vec<MutexGuard<'a, f64>>,
    ) -> Option<Choice<'a>> {
        let opened = self.open(remote)?;
        let mut asked = BTreeMap::<usize, Vec<(Digest, f64)>>::new();
        for chunk in chunks.iter() {
            if let Some(&(patch, share)) = opened.places(&remote.contents).get(chunk) {
                asked.entry(patch).or_default().push((*chunk, share));
            }
        }
        let mut choice = Choice {
            delta: self,
            opened,
            patches: Vec::new(),
            chunks: HashSet::new(),
        };
        for (number, mut asked) in asked {
            let patch = &opened.index.chunks[number];
            let mut forgone = opened.forgone[number]
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            asked.retain(|(chunk, _)| !sink.has(chunk));
            *forgone += asked
                .iter()
                .map(|(_, share)| share * patch.plain_cost as f64)
                .sum::<f64>();
            if !asked.is_empty() && *forgone > len_of(patch) && opened.base.has_sources(patch) {
                *forgone = 0.0;
                locks.push(forgone);
                choice.patches.push(patch);
                choice.chunks.extend(asked.iter().map(|(chunk, _)| chunk));
            }
        }
        chunks.retain(|chunk| !choice.chunks.contains(chunk) && !sink.has(chunk));
        Some(choice).filter(|choice| !choice.patches.is_empty())
    }
}

impl Opened {
    fn places(&self, contents: &Contents) -> &HashMap<Digest, (usize, f64)> {
        self.places.get_or_init(|| {
            let mut places = HashMap::new();
            for (number, patch) in self.index.chunks.iter().enumerate() {
                let len = patch.output_len() as f64;
                for target in &patch.targets {
                    places.extend(
                        contents
                            .chunk(target.number)
                            .map(|it| (*it, (number, target.len as f64 / len))),
                    );
                }
            }
            places
        })
    }
}

impl Choice<'_> {
    /// Gives the chunks to `sink`, and returns those for which the delta failed.
    pub fn fetch(self, remote: &Remote, sink: &dyn Sink) -> Result<Vec<Digest>, Error> {
        let Self {
            delta,
            opened,
            mut patches,
            chunks,
        } = self;
        let wants = |chunk: &Digest| chunks.contains(chunk) || sink.wants(chunk);
        // Patches are small and take long to apply, so one connection keeps all threads busy.
        let mut connect = || -> Result<_, Error> {
            let mut cursor = remote.origin.cursor(&delta.layers.patches.digest)?;
            cursor.select(in_blob(
                &runs(&patches).swap_remove(0).1.unwrap_or_default(),
            ));
            // Without ranges, each later request would bring the same bytes again.
            if cursor.is_sent_whole()? {
                let is_wanted =
                    |target: &Target| remote.contents.chunk(target.number).is_some_and(wants);
                patches = Vec::from_iter(&opened.index.chunks);
                patches
                    .retain(|it| it.targets.iter().any(is_wanted) && opened.base.has_sources(it));
            }
            Ok(cursor)
        };
        let cursor = connect().map_err(|error| delta.fail(remote, &error)).ok();
        let stream = Mutex::new((cursor, runs(&patches).into_iter()));
        let next = || {
            let (cursor, order) = &mut *stream.lock().unwrap_or_else(PoisonError::into_inner);
            let (patch, run) = order.next().filter(|_| !delta.is_given_up())?;
            let open = cursor.as_mut()?;
            run.into_iter().for_each(|run| open.select(in_blob(&run)));
            let bytes = read_patch(open, &patch.place).map_err(|error| delta.fail(remote, &error));
            cursor.take_if(|_| bytes.is_err());
            Some((patch, bytes.ok()?))
        };
        let arrived = parallel::map(Base::threads(), &patches, |_| {
            let rebuilt = next().and_then(|(patch, bytes)| {
                let rebuilt = opened.base.rebuild_chunks(
                    (&opened.index, patch),
                    &bytes,
                    &remote.contents,
                    &wants,
                );
                rebuilt.map_err(|error| delta.fail(remote, &error)).ok()
            });
            let keep = |(chunk, blob)| sink.take(&chunk, blob).map(|()| chunk);
            rebuilt
                .into_iter()
                .flatten()
                .map(keep)
                .collect::<Result<Vec<_>, Error>>()
        })?;
        let arrived = HashSet::from_iter(arrived.into_iter().flatten());
        Ok(chunks.difference(&arrived).copied().collect())
    }
}

/// Each patch, and for the first of several that lie together, the place of them all.
fn runs<'a>(patches: &[&'a ChunkPatch]) -> Vec<(&'a ChunkPatch, Option<Range<u64>>)> {
    let runs = patches.chunk_by(|a, b| a.place.end == b.place.start);
    let with_place = runs.flat_map(|run| {
        let mut place = Some(run[0].place.start..run[run.len() - 1].place.end);
        run.iter().map(move |patch| (*patch, place.take()))
    });
    with_place.collect()
}

fn len_of(patch: &ChunkPatch) -> f64 {
    (patch.place.end - patch.place.start) as f64
}

fn in_blob(place: &Range<u64>) -> Range<u64> {
    place.start + PATCHES_MAGIC.len() as u64..place.end + PATCHES_MAGIC.len() as u64
}

fn read_patch(cursor: &mut Cursor<'_>, place: &Range<u64>) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    cursor
        .take(place.end - place.start)
        .read_to_end(&mut bytes)
        .map_err(Error::from_reader)?;
    Ok(bytes)
}
