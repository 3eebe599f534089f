//! A delta as one file, with all that the new image needs beyond the old one.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use puzzlefs_host::{DirStore, parallel};
use puzzlefs_image::Key;
use puzzlefs_store::{Descriptor, Digest, Hold, ImageRef, REF_NAME, Store, from_json, to_json};

use crate::limits::{MAX_INDEX, threads};
use crate::wire::{Reader, put};
use crate::{Base, Contents, Coverage, Error, Index, Made, Plan, Version, blob, make, vault};

const MAGIC: &[u8; 8] = b"PZFSDLT1";
/// The length of the trailer, and its SHA-256.
const FOOTER_LEN: u64 = 8 + 32;
/// What an entry may add to `index.json`, with all its signatures.
const MAX_ENTRY: usize = 36 << 10;

/// What a file holds.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The old image's manifest.
    pub base: Digest,
    /// The new image's.
    pub image: Digest,
    /// The file's length.
    pub len: u64,
    /// The version of zstd that is sure to apply it, unless any will do.
    pub zstd: Option<String>,
}

fn summary(index: &Index, entry: &Descriptor, len: u64, seals_rootfs: bool) -> Summary {
    Summary {
        base: index.base,
        image: entry.digest,
        len,
        zstd: (seals_rootfs || index.needs_zstd()).then(|| blob::version_name(index.zstd_version)),
    }
}

/// Writes the update from `old` to `new`, whose entry in `index.json` is `entry`.
pub fn write(
    old: &Version,
    new: &Version,
    entry: &Descriptor,
    is_portable: bool,
    out: &mut dyn Write,
) -> Result<Summary, Error> {
    let coverage = if is_portable {
        Coverage::Portable
    } else {
        Coverage::All
    };
    out.write_all(MAGIC)?;
    let Made {
        index, index_bytes, ..
    } = make(old, new, &Plan::new(old, new), coverage, out)?;
    let mut entry = entry.clone();
    entry.annotations.remove(REF_NAME);
    if to_json(&entry).len() > MAX_ENTRY {
        entry = Descriptor::new(&entry.media_type, entry.digest, entry.size);
    }
    let (json, mut trailer) = (to_json(&entry), Vec::new());
    put(&mut trailer, json.len() as u64);
    trailer.extend(json);
    trailer.extend(index_bytes);
    let len = trailer.len() as u64;
    out.write_all(&[&trailer[..], &len.to_le_bytes(), &Digest::of(&trailer).0].concat())?;
    Ok(summary(
        &index,
        &entry,
        MAGIC.len() as u64 + index.patches_len() + len + FOOTER_LEN,
        new.vault.is_encrypted() && !is_portable,
    ))
}

/// Makes the new image under `image`, whose directory must have the old one. If that is
/// encrypted, its key must be among `keys`.
///
/// # Errors
/// No tag changes then. With the wrong base, nothing does.
pub fn apply(file: &File, image: &ImageRef, keys: &[Key]) -> Result<Summary, Error> {
    image.check_new_tag()?;
    let (index, entry, patches_end) = read_trailer(file)?;
    let base = vault::base_of(&index)?;
    let store = Store::open(&image.dir).map_err(|_| Error::WrongBase {
        base,
        dir: image.dir.clone(),
    })?;
    let _hold = Hold::begin(&image.dir);
    let base = Base::open(&store, &base, keys)?;
    let index = base.read_index(&index)?;
    if MAGIC.len() as u64 + index.patches_len() != patches_end {
        return Err(Error::Damaged);
    }
    let writer = Store::create(&image.dir)?.writer()?;
    let patch_at = |place: &Range<u64>| {
        read(
            file,
            MAGIC.len() as u64 + place.start,
            place.end - place.start,
        )
    };

    let mut seals_rootfs = false;
    for patch in &index.metadata {
        let blob = base.rebuild_metadata((&index, patch), &patch_at(&patch.place)?)?;
        seals_rootfs |= blob.len() != patch.len;
        writer.put(&blob)?;
    }
    writer.flush()?;
    let contents = Contents::read(&DirStore::open(&image.dir)?, &entry.digest)?;
    parallel::map(threads(), &index.chunks, |patch| {
        let chunks = base.rebuild_chunks(
            (&index, patch),
            &patch_at(&patch.place)?,
            &contents,
            &|it| !writer.has(it),
        )?;
        chunks
            .iter()
            .try_for_each(|(_, blob)| writer.put(blob).map(drop).map_err(Error::from))
    })?;
    let needed = [contents.metadata, contents.chunks].concat();
    parallel::map(threads(), &needed, |blob| {
        writer
            .has(blob)
            .then_some(())
            .ok_or(Error::Incomplete(*blob))
    })?;
    writer.tag(&image.tag, &entry)?;
    Ok(summary(
        &index,
        &entry,
        file.metadata()?.len(),
        seals_rootfs,
    ))
}

fn read(file: &File, start: u64, len: u64) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![0; len as usize];
    match file.read_exact_at(&mut bytes, start) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Error::Damaged),
        result => Ok(result.map(|()| bytes)?),
    }
}

/// The bytes of the index, the entry, and where the patches end.
fn read_trailer(file: &File) -> Result<(Vec<u8>, Descriptor, u64), Error> {
    let len = file.metadata()?.len();
    if len < MAGIC.len() as u64 || read(file, 0, MAGIC.len() as u64)? != MAGIC {
        return Err(Error::Unknown);
    }
    let end = len.checked_sub(FOOTER_LEN).ok_or(Error::Damaged)?;
    let footer = read(file, end, FOOTER_LEN)?;
    let mut footer = Reader(&footer);
    let trailer_len = u64::from_le_bytes(footer.array()?);
    let start = end
        .checked_sub(trailer_len)
        .filter(|_| trailer_len <= MAX_INDEX as u64);
    let start = start.ok_or(Error::Damaged)?;
    let trailer = read(file, start, trailer_len)?;
    if Digest::of(&trailer).0 != footer.array()? {
        return Err(Error::Damaged);
    }
    let mut trailer = Reader(&trailer);
    let entry_len = trailer.at_most(MAX_ENTRY)?;
    let entry = from_json(trailer.bytes(entry_len)?).map_err(|_| Error::Damaged)?;
    Ok((trailer.0.to_vec(), entry, start))
}
