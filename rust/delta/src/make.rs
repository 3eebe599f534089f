//! Writing a delta.
//!
//! New chunks are taken in *batches*. The sources that a batch wishes for are joined into a
//! *window*, which is indexed once. So the work is linear, and the memory of a thread bounded.

use std::collections::BTreeSet;
use std::io::Write;
use std::ops::Range;

use puzzlefs_host::parallel;

use crate::limits::{MAX_SOURCES, MAX_TARGETS, threads};
use crate::patch::{Matcher, PatchWriter, Span, changes};
use crate::plan::Sketches;
use crate::{ChunkPatch, Error, Index, MetadataPatch, Plan, Target, Version, blob};

const BATCH_LEN: usize = 16 << 20;
/// A patch ends once it gives this much. A longer one compresses better, and a lazy mount has to
/// fetch and apply all of it for one chunk.
const PATCH_LEN: usize = 2 << 20;
/// The chunks that are searched for the levels at which an image was compressed.
const LEVEL_SAMPLES: usize = 8;
/// The level at which `push` compresses metadata.
const METADATA_LEVEL: u8 = 9;

/// Which of the blobs that only the new image has go into a delta.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    /// Those that are clearly cheaper so. The receiver can fetch the others.
    Worthwhile,
    /// All.
    All,
    /// All, and none has to be compressed again: compressed chunks are carried as they are.
    Portable,
}

/// A delta whose patches were written.
pub struct Made {
    /// Its index.
    pub index: Index,
    /// The same as it is sent.
    pub index_bytes: Vec<u8>,
    /// About how many bytes the blobs that it leaves out take to fetch.
    pub left_out: u64,
    /// The same for all blobs that only the new image has.
    pub plain_cost: u64,
}

/// What a blob that only the new image has will cost.
pub(crate) struct Charge {
    /// A chunk's number; none for metadata.
    pub number: Option<usize>,
    pub is_patched: bool,
    pub bytes: f64,
    pub plain_bytes: usize,
    /// The parts of its content that the old image lacks.
    pub changes: Vec<Range<usize>>,
}

/// Writes the patches that lead from `old` to `new`, for which `plan` was made.
pub fn make(
    old: &Version,
    new: &Version,
    plan: &Plan,
    coverage: Coverage,
    out: &mut dyn Write,
) -> Result<Made, Error> {
    make_with_charges(old, new, plan, coverage, out, &mut drop)
}

pub(crate) fn make_with_charges(
    old: &Version,
    new: &Version,
    plan: &Plan,
    coverage: Coverage,
    out: &mut dyn Write,
    charge: &mut dyn FnMut(Charge),
) -> Result<Made, Error> {
    if old.image.key_id() != new.image.key_id() {
        return Err(Error::OtherKey);
    }
    let mut index = Index {
        base: old.manifest,
        zstd_version: blob::zstd_version(),
        metadata: Vec::new(),
        chunks: Vec::new(),
    };
    let (mut end, mut left_out, mut plain_cost) = (0, 0, 0);
    let mut write = |bytes: &[u8]| {
        end += bytes.len() as u64;
        out.write_all(bytes).map(|()| end - bytes.len() as u64..end)
    };
    let mut charge = |it: Charge| {
        left_out += if it.is_patched {
            0
        } else {
            it.plain_bytes as u64
        };
        plain_cost += it.plain_bytes as u64;
        charge(it);
    };
    let mut maker = Maker {
        old,
        new,
        plan,
        coverage,
        levels: Vec::new(),
    };
    for (mut patch, bytes) in maker.metadata(&mut charge)? {
        patch.place = write(&bytes)?;
        index.metadata.push(patch);
    }
    maker.find_levels()?;
    for wave in maker.batches()?.chunks(4 * threads()) {
        for output in parallel::map(threads(), wave, |batch| maker.encode(batch))? {
            for (mut patch, bytes) in output.patches {
                patch.place = write(&bytes)?;
                index.chunks.push(patch);
            }
            output.charges.into_iter().for_each(&mut charge);
        }
    }
    Ok(Made {
        index_bytes: new.vault.seal_index(&index)?,
        index,
        left_out,
        plain_cost,
    })
}

struct Maker<'a> {
    old: &'a Version,
    new: &'a Version,
    plan: &'a Plan,
    coverage: Coverage,
    /// The levels at which we get the new image's chunks back.
    levels: Vec<u8>,
}

#[derive(Default)]
struct Batch {
    targets: Vec<usize>,
    len: usize,
    sources: BTreeSet<usize>,
}

#[derive(Default)]
struct Output {
    patches: Vec<(ChunkPatch, Vec<u8>)>,
    charges: Vec<Charge>,
}

/// A chunk that waits for its patch to be full.
struct Matched {
    target: Target,
    content: Vec<u8>,
    spans: Vec<Span>,
    charge: Charge,
}

/// The joined content of some sources.
struct Window {
    bytes: Vec<u8>,
    /// The number of each, and its part of `bytes`.
    sources: Vec<(usize, Range<usize>)>,
}

impl Maker<'_> {
    fn metadata(
        &self,
        charge: &mut dyn FnMut(Charge),
    ) -> Result<Vec<(MetadataPatch, Vec<u8>)>, Error> {
        let (old_blobs, mut patches) = (&self.old.contents.metadata, Vec::new());
        let vault = &self.new.vault;
        let old = vault.join_metadata(old_blobs.iter().map(|blob| self.old.read(blob)))?;
        let mut matcher = Matcher::new(&old);
        for digest in self
            .new
            .contents
            .metadata
            .iter()
            .filter(|it| !old_blobs.contains(it))
        {
            let stored = self.new.read(digest)?;
            let plain_bytes = blob::packed_len(&stored, METADATA_LEVEL);
            // The receiver has to compress an encrypted rootfs again.
            let rootfs = vault.open_rootfs(&stored).filter(|rootfs| {
                self.coverage != Coverage::Portable
                    && vault.seal_rootfs(rootfs).as_ref() == Some(&stored)
            });
            let new = rootfs.unwrap_or(stored);
            let mut writer = PatchWriter::new();
            writer.add(&old, &new, &matcher.spans(&new), |place| place);
            let bytes = vault.seal_patch(writer.finish()?);
            // A pull fetches the table only for the first blob that is left out, so none is lightly.
            let is_patched =
                self.coverage != Coverage::Worthwhile || bytes.len() < plain_bytes + 1024;
            charge(Charge {
                number: None,
                is_patched,
                bytes: if is_patched { bytes.len() } else { plain_bytes } as f64,
                plain_bytes,
                changes: Vec::new(),
            });
            let patch = MetadataPatch {
                place: 0..0,
                blob: *digest,
                len: new.len(),
            };
            patches.extend(is_patched.then_some((patch, bytes)));
        }
        Ok(patches)
    }

    fn read_target(&self, number: usize) -> Result<Vec<u8>, Error> {
        let chunk = self.new.contents.chunk(number).ok_or(Error::Damaged)?;
        let encoded = self.new.vault.open_chunk(self.new.read(chunk)?);
        encoded.ok_or(Error::Incomplete(*chunk))
    }

    /// A source that is missing or damaged is empty, and so is never used.
    fn read_source(&self, number: usize) -> Vec<u8> {
        let stored = self.old.read(&self.old.contents.chunks[number]).ok();
        let encoded = stored.and_then(|blob| self.old.vault.open_chunk(blob));
        blob::plain(&encoded.unwrap_or_default()).into_owned()
    }

    /// An image does not record its level, and to try all on every chunk would take too long.
    fn find_levels(&mut self) -> Result<(), Error> {
        if self.coverage == Coverage::Portable {
            return Ok(());
        }
        self.levels.push(blob::USUAL_LEVEL);
        let targets = &self.plan.targets;
        // Chunks that did not compress tell nothing, so each stretch is searched for one that did.
        for stretch in targets.chunks(targets.len().div_ceil(LEVEL_SAMPLES).max(1)) {
            for &number in stretch.iter().step_by(stretch.len().div_ceil(64)) {
                let stored = self.read_target(number)?;
                let plain = blob::plain(&stored);
                if plain.len() > stored.len() {
                    let candidates = self.levels.iter().copied().chain(blob::all_levels());
                    if let Some(level) = blob::level_of(&stored, &plain, candidates) {
                        self.levels.retain(|&it| it != level);
                        self.levels.insert(0, level);
                    }
                    break;
                }
            }
        }
        Ok(())
    }

    fn batches(&self) -> Result<Vec<Batch>, Error> {
        let Plan {
            sources, targets, ..
        } = self.plan;
        let sample =
            |&number: &usize| Ok::<_, Error>((number, Sketches::sample(&self.read_source(number))));
        let sketches = Sketches::new(parallel::map(threads(), sources, sample)?.into_iter());
        let compare = |&number: &usize| {
            let stored = self.read_target(number)?;
            let plain = blob::plain(&stored);
            Ok::<_, Error>((plain.len(), sketches.similar(&plain)))
        };

        let mut batches = Vec::<Batch>::new();
        for (&number, (len, similar)) in
            targets
                .iter()
                .zip(parallel::map(threads(), targets, compare)?)
        {
            let wishes = self.plan.wishes(number, &similar);
            let has_room = |batch: &&mut Batch| {
                let further = wishes
                    .iter()
                    .filter(|it| !batch.sources.contains(it))
                    .count();
                batch.len < BATCH_LEN && batch.sources.len() + further <= MAX_SOURCES
            };
            let batch = match batches.last_mut().filter(has_room) {
                Some(batch) => batch,
                None => batches.push_mut(Batch::default()),
            };
            batch.targets.push(number);
            batch.len += len;
            batch.sources.extend(wishes);
        }
        Ok(batches)
    }

    fn encode(&self, batch: &Batch) -> Result<Output, Error> {
        let mut window = Window {
            bytes: Vec::new(),
            sources: Vec::new(),
        };
        for &number in &batch.sources {
            let start = window.bytes.len();
            window.bytes.extend(self.read_source(number));
            window.sources.push((number, start..window.bytes.len()));
        }
        window.sources.retain(|(_, part)| !part.is_empty());
        let mut matcher = Matcher::new(&window.bytes);

        let (mut output, mut pending, mut pending_len) = (Output::default(), Vec::new(), 0);
        for &number in &batch.targets {
            let matched = self.compare(number, &window, &mut matcher)?;
            if !matched.charge.is_patched {
                output.charges.push(matched.charge);
                continue;
            }
            pending_len += matched.content.len();
            pending.push(matched);
            if pending_len >= PATCH_LEN || pending.len() == MAX_TARGETS {
                self.finish_patch(&window, std::mem::take(&mut pending), &mut output)?;
                pending_len = 0;
            }
        }
        if !pending.is_empty() {
            self.finish_patch(&window, pending, &mut output)?;
        }
        Ok(output)
    }

    fn compare(
        &self,
        number: usize,
        window: &Window,
        matcher: &mut Matcher<'_>,
    ) -> Result<Matched, Error> {
        let stored = self.read_target(number)?;
        let plain_bytes = blob::packed_len(&stored, blob::USUAL_LEVEL);
        let plain = blob::plain(&stored).into_owned();
        let level = blob::level_of(&stored, &plain, self.levels.iter().copied());
        let content = if level.is_some() { plain } else { stored };
        let spans = matcher.spans(&content);
        let changes = changes(&window.bytes, &content, &spans);
        // Literals compress about as the whole chunk does, and a step takes more than a byte.
        let literals: usize = changes.iter().map(Range::len).sum();
        let guess = (literals * plain_bytes) as f64 / content.len().max(1) as f64
            + (changes.len() + 3 * spans.len()) as f64;
        let is_patched = self.coverage != Coverage::Worthwhile || guess < 0.75 * plain_bytes as f64;
        Ok(Matched {
            target: Target {
                number,
                len: content.len(),
                level: level.unwrap_or(0),
            },
            charge: Charge {
                number: Some(number),
                is_patched,
                bytes: if is_patched {
                    guess
                } else {
                    plain_bytes as f64
                },
                plain_bytes,
                changes,
            },
            content,
            spans,
        })
    }

    fn finish_patch(
        &self,
        window: &Window,
        chunks: Vec<Matched>,
        output: &mut Output,
    ) -> Result<(), Error> {
        let source_at = |place: usize| {
            window
                .sources
                .partition_point(|(_, part)| part.end <= place)
        };
        let spans = chunks.iter().flat_map(|chunk| &chunk.spans);
        let used = BTreeSet::from_iter(
            spans.flat_map(|span| source_at(span.old)..=source_at(span.old + span.len - 1)),
        );
        // The reader joins only the sources that are used.
        let (mut starts, mut len) = (vec![0; window.sources.len()], 0);
        for &source in &used {
            starts[source] = len;
            len += window.sources[source].1.len();
        }
        let place = |place| {
            let source = source_at(place);
            starts[source] + place - window.sources[source].1.start
        };
        let mut writer = PatchWriter::new();
        for chunk in &chunks {
            writer.add(&window.bytes, &chunk.content, &chunk.spans, place);
        }
        let bytes = self.new.vault.seal_patch(writer.finish()?);

        let guessed: f64 = chunks.iter().map(|chunk| chunk.charge.bytes).sum();
        let patch = ChunkPatch {
            place: 0..0,
            plain_cost: chunks
                .iter()
                .map(|chunk| chunk.charge.plain_bytes as u64)
                .sum(),
            sources: used
                .iter()
                .map(|&source| window.sources[source].0)
                .collect(),
            targets: chunks.iter().map(|chunk| chunk.target).collect(),
        };
        output
            .charges
            .extend(chunks.into_iter().map(|chunk| Charge {
                bytes: chunk.charge.bytes / guessed * bytes.len() as f64,
                ..chunk.charge
            }));
        output.patches.push((patch, bytes));
        Ok(())
    }
}
