//! Sends an image to a registry.

mod deltas;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use puzzlefs_delta::{Contents, Version};
use puzzlefs_host::parallel;
use puzzlefs_store::{Descriptor, Hold, Manifest, REF_NAME, Store, media_type, to_json};

use self::deltas::send_deltas;
use crate::limits::MAX_PACKS;
use crate::local::open_store;
use crate::pack::{
    self, CONFIG_TYPE, DeltaLayers, PACK_TYPE, Pack, PackWriter, Spool, TABLE_TYPE, Table,
};
use crate::remote::Remote;
use crate::{Digest, Error, Options, Progress, Reference, Repository, Transfer};

const CHUNK_ZSTD_LEVEL: i32 = 3;
/// Every update moves all the metadata, so it is worth more effort.
const METADATA_ZSTD_LEVEL: i32 = 9;
/// A pack of a base is reused if more than one part in so many is needed.
const LEAST_REUSED_PART: u64 = 16;
/// How many packs are kept free for metadata and new chunks when those of a base are reused.
const ROOM_FOR_NEW_PACKS: usize = 16;

/// Sends the image `dir:tag` to `destination`, leaving out the packs that are already there.
///
/// With a `base`, which is another tag of the destination's repository, the image gets a delta from
/// that one, and uses its packs even if they also hold chunks that this one does not need. Without,
/// it gets a delta from the image that the tag named so far, and carries no data of that one.
pub fn push(
    dir: &Path,
    tag: &str,
    destination: &Reference,
    base: Option<&str>,
    options: &Options,
    progress: Progress,
) -> Result<Transfer, Error> {
    push_with_bases(dir, tag, destination, base.as_slice(), options, progress)
}

/// Like [`push`], with any number of bases.
pub fn push_with_bases(
    dir: &Path,
    tag: &str,
    destination: &Reference,
    bases: &[&str],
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
    let bases = bases.iter().map(|base| destination.with_tag(base));
    let bases = bases.collect::<Result<Vec<_>, _>>()?;
    let manifest = send_image(
        &repository,
        &store,
        entry,
        &bases,
        Some(destination),
        progress,
    )?;
    Ok(Transfer {
        image: entry.digest,
        manifest: repository.put_manifest(destination.tag(), media_type::MANIFEST, &manifest)?,
        transferred: repository.transferred(),
    })
}

/// Sends all the blobs of the pushed form of `entry`, and returns the manifest that lists them.
///
/// If there are no `bases`, it gets a delta from `previous`, if that is a pushed image.
pub(crate) fn send_image(
    repository: &Arc<Repository>,
    store: &Store,
    entry: &Descriptor,
    bases: &[Reference],
    previous: Option<&Reference>,
    progress: Progress,
) -> Result<Vec<u8>, Error> {
    let options = repository.options();
    let (image, contents) = match Version::open(store, &entry.digest, &(options.keys)()) {
        Ok(image) => {
            let contents = image.contents.clone();
            (Some(image).filter(|_| options.deltas), contents)
        }
        // Without its key, an encrypted image gets no deltas.
        Err(puzzlefs_delta::Error::Image(puzzlefs_image::Error::NoKey(_))) => (
            None,
            Contents::read(&open_store(store.dir())?, &entry.digest)?,
        ),
        Err(puzzlefs_delta::Error::Image(error)) => return Err(Error::Image(error)),
        Err(other) => return Err(other.into()),
    };
    let (mut remotes, mut tables) = (Vec::<Remote>::new(), Vec::new());
    for base in bases {
        let not_packed = || Error::Usage(format!("{base} cannot be a base: it has no packs"));
        let remote = match Remote::in_repository(repository.clone(), base) {
            Err(Error::NotPuzzleFs(_)) => Err(not_packed()),
            result => result,
        }?;
        if remotes
            .iter()
            .all(|it| it.entry.digest != remote.entry.digest)
        {
            tables.push(remote.table()?.ok_or_else(not_packed)?.clone());
            remotes.push(remote);
        }
    }
    let table = send_packs(repository, store, &contents, tables, progress)?;

    let mut deltas = Vec::new();
    for (base, image) in remotes.into_iter().zip(image.iter().cycle()) {
        deltas.extend(send_deltas(repository, store, image, base)?);
    }
    if let Some((previous, image)) = previous.filter(|_| bases.is_empty()).zip(image.as_ref()) {
        let send = || match repository.has_manifest(previous)? {
            true => send_deltas(
                repository,
                store,
                image,
                Remote::in_repository(repository.clone(), previous)?,
            ),
            false => Ok(Vec::new()),
        };
        match send() {
            Ok(sent) => deltas = sent,
            Err(Error::NotPuzzleFs(_)) => {}
            Err(error) => (options.warn)(&format!(
                "the image gets no delta from the last {previous}: {error}"
            )),
        }
    }

    let mut entry = entry.clone();
    entry.annotations.remove(REF_NAME);
    let mut layers = vec![send_bytes(repository, TABLE_TYPE, &table.encode())?];
    layers.extend(table.packs.iter().map(describe));
    layers.extend(deltas.into_iter().flat_map(DeltaLayers::into_layers));
    let mut manifest = Manifest::new(
        send_bytes(repository, CONFIG_TYPE, &to_json(&entry))?,
        layers,
    );
    manifest.media_type = Some(media_type::MANIFEST.into());
    Ok(to_json(&manifest))
}

fn send_packs(
    repository: &Repository,
    store: &Store,
    Contents {
        metadata,
        chunks,
        hidden,
    }: &Contents,
    bases: Vec<Table>,
    progress: Progress,
) -> Result<Table, Error> {
    let options = repository.options();
    let hidden = hidden
        .iter()
        .filter(|chunk| store.blob_path(chunk).exists());
    let mut chunks = Vec::from_iter(chunks.iter().chain(hidden).copied());
    let reused = take_packs(bases, &mut chunks);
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
    let (done, total) = (AtomicU64::new(0), len_of(metadata) + len_of(&chunks));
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

    Ok(Table { packs })
}

/// Chooses the packs of `bases` that hold enough of `chunks`, and removes those from `chunks`.
fn take_packs(bases: Vec<Table>, chunks: &mut Vec<Digest>) -> Vec<Pack> {
    let used_len = |pack: &Pack| {
        pack.members
            .iter()
            .map(|m| u64::from(m.stored))
            .sum::<u64>()
    };
    let mut unplaced: HashSet<Digest> = chunks.iter().copied().collect();
    let mut packs = Vec::from_iter(bases.into_iter().flat_map(|base| base.packs));
    packs.retain_mut(|pack| {
        pack.members
            .retain(|member| unplaced.remove(&member.digest));
        let is_taken = used_len(pack) > pack.size / LEAST_REUSED_PART;
        if !is_taken {
            unplaced.extend(pack.members.iter().map(|member| member.digest));
        }
        is_taken
    });
    packs.sort_by_cached_key(|pack| Reverse(used_len(pack)));
    packs.truncate(MAX_PACKS - ROOM_FOR_NEW_PACKS);

    let members = packs.iter().flat_map(|pack| &pack.members);
    let placed: HashSet<Digest> = members.map(|member| member.digest).collect();
    chunks.retain(|chunk| !placed.contains(chunk));
    packs
}

fn send_bytes(
    repository: &Repository,
    media_type: &str,
    bytes: &[u8],
) -> Result<Descriptor, Error> {
    let (blob, file) = Spool::starting_with(bytes)?.finish(media_type)?;
    send(repository, &blob, &file).map(|()| blob)
}

fn describe(pack: &Pack) -> Descriptor {
    Descriptor::new(PACK_TYPE, pack.digest, pack.size)
}

pub(crate) fn send(repository: &Repository, blob: &Descriptor, file: &File) -> Result<(), Error> {
    if repository.has_blob(&blob.digest)? {
        return Ok(());
    }
    repository.put_blob(blob, file)
}
