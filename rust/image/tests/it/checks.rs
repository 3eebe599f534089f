use crate::{assert_fails, read};
use puzzlefs_host::{Hasher, read_chunk, sha256};
use puzzlefs_image::{Checks, DecodeError, Decoder, Digest, Errno, Image, Role, Selector};
use puzzlefs_specimens::mutant::ancestor;
use puzzlefs_specimens::raw::GENERATIONS;
use puzzlefs_specimens::{MemBlob, MemStore, encoded};

/// An image of each generation without a verity table, and one with, each with a file of a raw
/// and a compressed chunk.
fn images(store: &mut MemStore) -> Vec<(Digest, &'static str)> {
    let layers = ancestor(store, &mut |_| {});
    let rootfs = encoded::plain(store);
    let mut images = vec![(store.put_rootfs(&rootfs), "hello")];
    images.extend(GENERATIONS.map(|it| (store.put_image(it, &layers), "file")));
    images
}

/// Applies `harm` to each blob in turn, and passes the result of using the image to `check`.
fn harm_each_blob(
    verity: bool,
    harm: impl Fn(&mut MemStore, Digest),
    check: impl Fn(Role, Result<String, puzzlefs_image::Error>),
) {
    let mut store = MemStore::default();
    for (manifest, path) in images(&mut store) {
        let checks = if verity {
            Checks::Verity(store.verity(&manifest))
        } else {
            Checks::Sha256
        };
        let blobs = store.open(manifest).unwrap().blobs().unwrap();
        for blob in blobs.iter().filter(|blob| blob.role != Role::Config) {
            let mut store = store.clone();
            harm(&mut store, blob.digest);
            let result = store.open_with(manifest, checks).and_then(|image| {
                for extension in image.extensions() {
                    image.load_extension(extension, &store, &mut Hasher)?;
                }
                read(&image, &store, path)
            });
            check(blob.role, result);
        }
    }
}

fn alter(store: &mut MemStore, digest: Digest) {
    let mut bytes = store.blobs[&digest].bytes.to_vec();
    *bytes.last_mut().unwrap() ^= 1;
    *store.blob_mut(&digest) = MemBlob::new(&bytes);
}

#[test]
fn an_altered_blob_is_refused() {
    harm_each_blob(false, alter, |_, result| {
        assert_fails(result, Errno::EIO, "damaged")
    });
    harm_each_blob(true, alter, |role, result| match role {
        Role::Manifest => assert_fails(result, Errno::EBADMSG, "fs-verity digest"),
        _ => assert_fails(result, Errno::EIO, "damaged"),
    });
}

#[test]
fn a_blob_that_shrinks_after_it_is_opened_is_refused() {
    let shrink = |store: &mut MemStore, digest| {
        let blob = store.blob_mut(&digest);
        blob.claimed_size = Some(blob.bytes.len() as u64);
        blob.bytes = blob.bytes[..1].into();
    };
    harm_each_blob(false, shrink, |_, result| {
        assert_fails(result, Errno::EIO, "damaged")
    });
}

#[test]
fn a_missing_blob_is_enoent_to_a_mounter_and_eio_to_a_reader() {
    let remove = |store: &mut MemStore, digest| drop(store.blobs.remove(&digest));
    harm_each_blob(false, remove, |role, result| {
        let errno = if role == Role::Chunk {
            Errno::EIO
        } else {
            Errno::ENOENT
        };
        assert_fails(result, errno, "is missing");
    });
}

#[test]
fn a_blob_past_its_limit_is_refused_before_any_allocation() {
    let inflate =
        |store: &mut MemStore, digest| store.blob_mut(&digest).claimed_size = Some(1 << 50);
    harm_each_blob(false, inflate, |role, result| {
        let errno = if role == Role::Chunk {
            Errno::EIO
        } else {
            Errno::EFBIG
        };
        assert_fails(result, errno, "larger than the limit");
    });
}

#[test]
fn a_verity_chain_demands_fs_verity_on_every_blob() {
    let unprotect = |store: &mut MemStore, digest| store.blob_mut(&digest).unprotected = true;
    harm_each_blob(true, unprotect, |role, result| {
        let errno = if role == Role::Chunk {
            Errno::EIO
        } else {
            Errno::ENODATA
        };
        assert_fails(result, errno, "enable-fs-verity");
    });
}

#[test]
fn host_errors_pass_through() {
    for errno in [Errno::EINTR, Errno::ENOMEM, Errno::EACCES] {
        let fail = |store: &mut MemStore, digest| store.blob_mut(&digest).read_error = Some(errno);
        harm_each_blob(false, fail, |_, result| {
            assert!(result.as_ref().is_err_and(|error| error.is_host_failure()));
            assert_fails(result, errno, "cannot be read");
        });
    }
}

#[test]
fn short_reads_are_continued() {
    let trickle = |store: &mut MemStore, digest| store.blob_mut(&digest).read_limit = Some(3);
    harm_each_blob(false, trickle, |_, result| {
        assert!(result.unwrap().len() >= 8)
    });
}

#[test]
fn checks_none_spares_only_chunks_and_never_shares_their_identity() {
    let mut store = MemStore::default();
    let (manifest, path) = images(&mut store)[0];
    let all = [
        Checks::None,
        Checks::Sha256,
        Checks::Verity(store.verity(&manifest)),
    ];
    let [unchecked, hashed, verity] = all.map(|checks| store.open_with(manifest, checks).unwrap());
    let chunk = |image: &Image| {
        image
            .resolve(b"hello")
            .unwrap()
            .pieces()
            .next()
            .unwrap()
            .chunk
    };
    assert!(chunk(&unchecked) != chunk(&hashed) && chunk(&hashed) != chunk(&verity));
    alter(&mut store, sha256(b"say hello"));
    assert_eq!(read(&unchecked, &store, path).unwrap(), "hellnzzz");
    alter(&mut store, manifest);
    assert_fails(
        store.open_with(manifest, Checks::None),
        Errno::EIO,
        "damaged",
    );
}

struct Liar(Result<usize, DecodeError>);

impl Decoder for Liar {
    fn decode(&self, _: &Digest, _: &[u8], output: &mut [u8]) -> Result<usize, DecodeError> {
        output.fill(b'x');
        self.0
    }
}

#[test]
fn a_decoders_output_is_checked_even_with_checks_off() {
    let mut store = MemStore::default();
    let rootfs = encoded::exclusive(&mut store);
    let manifest = store.put_rootfs(&rootfs);
    let image = store.open_with(manifest, Checks::None).unwrap();
    let chunk = image
        .resolve(b"hello")
        .unwrap()
        .pieces()
        .next()
        .unwrap()
        .chunk;
    assert_fails(
        read_chunk(&store, &chunk, None),
        Errno::EIO,
        "needs an extension",
    );
    for (result, errno, cause) in [
        (Ok(9), Errno::EIO, "wrong bytes"),
        (Ok(usize::MAX), Errno::EIO, "wrong bytes"),
        (Err(DecodeError::Invalid), Errno::EIO, "does not decode"),
        (
            Err(DecodeError::Host(Errno::EINTR)),
            Errno::EINTR,
            "interrupted",
        ),
    ] {
        assert_fails(
            read_chunk(&store, &chunk, Some(&Liar(result))),
            errno,
            cause,
        );
    }
}

#[test]
fn an_unknown_tag_is_named_with_those_that_exist() {
    let mut store = MemStore::default();
    let open = |store: &MemStore| {
        Image::open(
            store,
            &mut Hasher,
            Selector::Tag(b"la\ntes"),
            Checks::Sha256,
        )
    };
    assert_fails(
        open(&store),
        Errno::ENOENT,
        r#"no tag "la\x0ates"; the store has no tags"#,
    );
    store.tags = ["latest", r"v\u001b2"]
        .map(|tag| (tag.into(), Digest::default()))
        .into();
    assert_fails(
        open(&store),
        Errno::ENOENT,
        r"the store has: latest, v\x1b2",
    );
    store.tags = vec![("many".into(), Digest::default()); 1000];
    assert_fails(open(&store), Errno::ENOENT, "...");
}
