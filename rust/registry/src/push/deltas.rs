//! Making and sending the delta from an image that is in the repository already.

use puzzlefs_delta::{Coverage, Error::Image, Plan, Version};
use puzzlefs_image::Error::{NoKey, WrongKey};
use puzzlefs_store::Store;

use super::{send, send_bytes};
use crate::pack::{DELTA_INDEX_TYPE, DeltaLayers, PATCHES_MAGIC, PATCHES_TYPE, Spool};
use crate::remote::Remote;
use crate::{Error, Repository};

/// The deltas that `new`, which is in `store`, gets from `base`. There is none if it would not help.
pub fn send_deltas(
    repository: &Repository,
    store: &Store,
    new: &Version,
    mut base: Remote,
) -> Result<Vec<DeltaLayers>, Error> {
    let digest = base.entry.digest;
    if digest == *new.manifest() {
        return Ok(DeltaLayers::of(base.manifest()));
    }
    // What the store lacks of the base is fetched, but the store may be another user's.
    let dir = tempfile::tempdir().map_err(Error::Temporary)?;
    let scratch = Store::create(dir.path())?;
    let writer = scratch.writer()?;
    let keys = &(repository.options().keys)();
    let local = Version::open(store, &digest, keys).ok();
    let mut old = match local.filter(|old| {
        old.contents
            .metadata
            .iter()
            .all(|it| store.read(it).is_ok())
    }) {
        Some(old) => old,
        None => {
            base.fetch_metadata(&writer)?;
            match Version::open(&scratch, &digest, keys) {
                Err(Image(NoKey(_) | WrongKey(_))) => return Ok(Vec::new()),
                opened => opened?,
            }
        }
    };
    if old.image().key_id() != new.image().key_id() {
        return Ok(Vec::new());
    }
    old.add_store(store);
    old.add_store(&scratch);
    let plan = Plan::new(&old, new);
    let lacking = Vec::from_iter(plan.sources(&old).filter(|it| !old.has(it)).copied());
    base.fetch(&lacking, &writer)?;
    writer.flush()?;

    let mut spool = Spool::starting_with(PATCHES_MAGIC)?;
    let made = puzzlefs_delta::make(&old, new, &plan, Coverage::Worthwhile, &mut spool)?;
    let index = made.index_bytes;
    let (patches, file) = spool.finish(PATCHES_TYPE)?;
    let cost = index.len() as u64 + patches.size + made.left_out;
    if cost >= made.plain_cost {
        return Ok(Vec::new());
    }
    send(repository, &patches, &file)?;
    let index = send_bytes(repository, DELTA_INDEX_TYPE, &index)?;
    Ok(vec![DeltaLayers {
        base: digest,
        cost,
        index,
        patches,
    }])
}
