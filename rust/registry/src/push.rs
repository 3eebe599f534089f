//! Sends an image to a registry.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use puzzlefs_host::parallel;
use puzzlefs_image::Selector;
use puzzlefs_store::{Descriptor, Hold, Manifest, REF_NAME, Store, media_type, to_json};

use crate::contents::{Contents, open_store};
use crate::limits::MAX_PACKS;
use crate::pack::{self, CONFIG_TYPE, PACK_TYPE, Pack, PackWriter, Spool, TABLE_TYPE, Table};
use crate::remote::Remote;
use crate::{Digest, Error, Options, Progress, Reference, Repository, Transfer};

const CHUNK_ZSTD_LEVEL: i32 = 3;
/// Every update moves all the metadata, so it is worth more effort.
const METADATA_ZSTD_LEVEL: i32 = 9;
/// How many packs are kept free for metadata and new chunks when those of a base are reused.
const ROOM_FOR_NEW_PACKS: usize = 16;

/// Sends the image `dir:tag` to `destination`, leaving out the packs that are already there.
///
/// With a `base`, which is another tag of the destination's repository, the packs of that image
/// are used even if they also hold chunks that this one does not need.
pub fn push(
    dir: &Path,
    tag: &str,
    destination: &Reference,
    base: Option<&str>,
    options: &Options,
    progress: Progress,
) -> Result<Transfer, Error> {
    if destination.digest().is_some() {
        return Err(Error::Usage(format!(
            "cannot push to {destination}: name a tag, not a digest"
        )));
    }
    let store = Store::open(dir)?;
    let hold = Hold::begin(dir);
    let entry = &store.resolve_image(tag)?;
    let _hold = hold.keep(&entry.digest);
    let repository = Arc::new(Repository::for_push(destination, options)?);
    let base = base.map(|base| destination.with_tag(base)).transpose()?;
    let manifest = send_image(&repository, &store, entry, base.as_ref(), progress)?;
    Ok(Transfer {
        image: entry.digest,
        manifest: repository.put_manifest(destination.tag(), media_type::MANIFEST, &manifest)?,
        transferred: repository.transferred(),
    })
}

/// Sends all the blobs of the pushed form of `entry`, and returns the manifest that lists them.
pub(crate) fn send_image(
    repository: &Arc<Repository>,
    store: &Store,
    entry: &Descriptor,
    base: Option<&Reference>,
    progress: Progress,
) -> Result<Vec<u8>, Error> {
    let (dir, options) = (store.dir(), repository.options());
    let mut entry = entry.clone();
    entry.annotations.remove(REF_NAME);
    let root = Selector::Manifest(entry.digest.0.into());
    let Contents {
        metadata,
        mut chunks,
        hidden,
    } = Contents::read(&open_store(dir)?, root)?;
    chunks.extend(
        hidden
            .iter()
            .filter(|chunk| store.blob_path(chunk).exists()),
    );

    let mut reused = Vec::new();
    if let Some(base) = base {
        let not_packed = || Error::Usage(format!("{base} cannot be a base: it has no packs"));
        let remote = match Remote::in_repository(repository.clone(), base) {
            Err(Error::NotPuzzleFs(_)) => Err(not_packed()),
            result => result,
        }?;
        reused = take_packs(remote.table()?.ok_or_else(not_packed)?.clone(), &mut chunks);
    }

    let chunk_runs = pack::cut(&chunks, MAX_PACKS - 1 - reused.len());
    let mut runs = vec![(metadata.as_slice(), METADATA_ZSTD_LEVEL)];
    runs.extend(chunk_runs.into_iter().map(|run| (run, CHUNK_ZSTD_LEVEL)));
    let len_of = |blobs: &[Digest]| -> u64 {
        blobs
            .iter()
            .filter_map(|blob| fs::metadata(store.blob_path(blob)).ok())
            .map(|m| m.len())
            .sum()
    };
    let (done, total) = (AtomicU64::new(0), len_of(&metadata) + len_of(&chunks));
    progress(0, total);
    let mut packs = parallel::map(options.jobs, &runs, |&(run, zstd_level)| {
        let mut writer = PackWriter::new(zstd_level)?;
        for blob in run {
            writer.add(*blob, &store.read(blob)?)?;
        }
        let (pack, file) = writer.finish()?;
        send(repository, &describe(&pack), &file)?;
        let len = pack
            .members
            .iter()
            .map(|member| u64::from(member.size))
            .sum();
        progress(done.fetch_add(len, Ordering::Relaxed) + len, total);
        Ok::<_, Error>(pack)
    })?;
    packs.extend(reused);

    send_table(repository, &entry, &Table { packs })
}

/// Chooses the packs of `base` that consist mostly of `chunks`, and removes those from `chunks`.
fn take_packs(base: Table, chunks: &mut Vec<Digest>) -> Vec<Pack> {
    let used_len = |pack: &Pack| {
        pack.members
            .iter()
            .map(|m| u64::from(m.stored))
            .sum::<u64>()
    };
    let mut unplaced: HashSet<Digest> = chunks.iter().copied().collect();
    let mut packs = base.packs;
    for pack in &mut packs {
        pack.members
            .retain(|member| unplaced.remove(&member.digest));
    }
    packs.retain(|pack| used_len(pack) > pack.size / 2);
    packs.sort_by_cached_key(|pack| Reverse(used_len(pack)));
    packs.truncate(MAX_PACKS - ROOM_FOR_NEW_PACKS);

    let members = packs.iter().flat_map(|pack| &pack.members);
    let placed: HashSet<Digest> = members.map(|member| member.digest).collect();
    chunks.retain(|chunk| !placed.contains(chunk));
    packs
}

/// Sends the table and the config, and returns the manifest.
fn send_table(
    repository: &Repository,
    entry: &Descriptor,
    table: &Table,
) -> Result<Vec<u8>, Error> {
    let send_bytes = |media_type, bytes: Vec<u8>| {
        let (blob, file) = Spool::starting_with(&bytes)?.finish(media_type)?;
        send(repository, &blob, &file).map(|()| blob)
    };
    let mut layers = vec![send_bytes(TABLE_TYPE, table.encode())?];
    layers.extend(table.packs.iter().map(describe));
    let mut manifest = Manifest::new(send_bytes(CONFIG_TYPE, to_json(entry))?, layers);
    manifest.media_type = Some(media_type::MANIFEST.into());
    Ok(to_json(&manifest))
}

fn describe(pack: &Pack) -> Descriptor {
    Descriptor::new(PACK_TYPE, pack.digest, pack.size)
}

fn send(repository: &Repository, blob: &Descriptor, file: &File) -> Result<(), Error> {
    if repository.has_blob(&blob.digest)? {
        return Ok(());
    }
    repository.put_blob(blob, file)
}
