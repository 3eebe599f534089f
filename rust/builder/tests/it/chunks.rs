//! Chunks, their encodings, and the manifest.

use std::{collections::HashSet, fs, io, num::NonZero};

use puzzlefs_builder::{Attachment, Codec, Compression, Options, attach, build};
use puzzlefs_format::seek::SeekTable;
use puzzlefs_host::{DirStore, read_chunk, sha256};
use puzzlefs_image::{DecodeError, Decoder, Digest, Encoding};
use puzzlefs_store::Store;

use crate::{archive::tar, support::*};

/// Text, noise, zeros and the noise again.
fn content() -> Vec<u8> {
    let text: String = (0..99_999).map(|n| format!("line {n}\n")).collect();
    [
        text.into_bytes(),
        noise(1, 900_000),
        vec![0; 1 << 20],
        noise(1, 900_000),
    ]
    .concat()
}

fn sample() -> Vec<u8> {
    let archive = tar().pax(&[("SCHILY.xattr.user.a", b"1"), ("mtime", b"1700000000.5")]);
    let archive = archive.entry(b'0', "d/big", "", &content()).owner(1000);
    archive
        .file("a", "1")
        .link("b", "a")
        .symlink("s", "a")
        .device("null", 1, 3)
        .end()
}

fn compressed(compression: Compression<'_>) -> Result<Output, String> {
    try_build(
        stream(&sample()),
        &Options {
            compression,
            ..Options::default()
        },
    )
}

#[test]
fn chunks_are_cut_where_upstream_cuts_them() {
    let bytes: Vec<u8> = (0..16_384_u32)
        .flat_map(|n| sha256(&n.to_le_bytes()).0)
        .collect();
    let (head, tail) = bytes.split_at(100_001);
    let output = from_tar(tar().entry(b'0', "b", "", tail).entry(b'0', "a", "", head));
    let sizes: Vec<_> = output.manifest().layers[1..]
        .iter()
        .map(|it| it.size)
        .collect();
    assert_eq!(
        sizes,
        [
            97506, 99869, 83433, 63263, 16752, 77067, 43406, 29405, 13587
        ]
    );
}

#[test]
fn the_compressed_chunks_of_a_large_file_do_not_depend_on_its_neighbours() {
    let extents_beside = |neighbour: &str| {
        let archive = tar().file("a", neighbour);
        let archive = archive.entry(b'0', "b", "", &noise(1, 64 << 10));
        let options = Options {
            compression: Compression::Zstd(3),
            ..Options::default()
        };
        let output = try_build(stream(&archive.file("c", neighbour).end()), &options).unwrap();
        assert_eq!(output.read("c"), neighbour.as_bytes());
        output.inode("b").pieces().collect::<Vec<_>>()
    };
    assert_eq!(extents_beside("one"), extents_beside("another"));
}

#[test]
fn the_digest_is_pinned() {
    let archive = tar().pax(&[("SCHILY.xattr.user.a", b"1"), ("mtime", b"1700000000.5")]);
    let text: String = (0..99_999).map(|n| format!("line {n}\n")).collect();
    let archive = archive.file("d/big", &text).owner(1000).link("b", "d/big");
    let built = from_tar(archive.symlink("s", "b").device("null", 1, 3)).built;
    assert_eq!(
        built.manifest.hex(),
        "4c6916741c13050c4de7be159ff0fddf6755b23a453581e1255d09753ef844b1"
    );
}

#[test]
fn the_digest_does_not_depend_on_the_threads() {
    for compression in [Compression::None, Compression::Zstd(3)] {
        let with = |threads| {
            let threads = NonZero::new(threads).unwrap();
            let options = Options {
                compression,
                threads,
                ..Options::default()
            };
            try_build(stream(&sample()), &options).unwrap().built
        };
        assert_eq!(with(1), with(7));
    }
}

#[test]
fn the_manifest_lists_every_blob_once_and_truly() {
    let output = compressed(Compression::Zstd(3)).unwrap();
    assert!(output.read("d/big") == content());
    let (store, manifest) = (Store::open(&output.name.dir).unwrap(), output.manifest());
    // The manifest and the config are not among its layers.
    assert_eq!(manifest.layers.len() + 2, store.blobs().unwrap().len());
    let mut kinds = HashSet::new();
    for chunk in &manifest.layers[1..] {
        let bytes = store.read(&chunk.digest).unwrap();
        let is_zstd = chunk.media_type.ends_with("+zstd");
        assert_eq!(
            (chunk.size, SeekTable::parse(&bytes).is_some()),
            (bytes.len() as u64, is_zstd)
        );
        let recorded = output
            .reader
            .image()
            .recorded_verity(&chunk.digest.0.into());
        assert_eq!(recorded, Some(puzzlefs_host::verity::digest(&bytes)));
        kinds.insert(is_zstd);
    }
    assert_eq!(kinds.len(), 2, "noise is stored raw");
}

#[test]
fn building_again_repairs_the_store() {
    let output = from_bytes(&sample()).unwrap();
    let store = Store::open(&output.name.dir).unwrap();
    for (digest, _) in store.blobs().unwrap() {
        fs::write(store.blob_path(&digest), "damage").unwrap();
    }
    let again = build(stream(&sample()), &output.name, &Options::default()).unwrap();
    assert_eq!(again, output.built);
    assert!(output.read("d/big") == content());
}

/// Inverts every bit. A faulty one forgets the last byte.
struct Invert {
    faulty: bool,
}

impl Codec for Invert {
    fn decoder_module(&self) -> &[u8] {
        b"the module"
    }

    fn encode(&self, chunk: &[u8]) -> io::Result<Vec<u8>> {
        Ok(chunk.iter().map(|byte| !byte).collect())
    }

    fn decode(&self, stored: &[u8], chunk: &mut [u8]) -> io::Result<usize> {
        let len = stored.len() - usize::from(self.faulty);
        chunk[..len].copy_from_slice(&self.encode(&stored[..len])?);
        Ok(stored.len())
    }
}

impl Decoder for Invert {
    fn decode(
        &self,
        module: &Digest,
        stored: &[u8],
        chunk: &mut [u8],
    ) -> Result<usize, DecodeError> {
        assert_eq!(*module, sha256(self.decoder_module()));
        Ok(Codec::decode(self, stored, chunk).unwrap())
    }
}

#[test]
fn a_codec_brings_its_decoder_and_is_checked_against_it() {
    let codec = &Invert { faulty: false };
    let output = compressed(Compression::Codec(codec)).unwrap();
    let store = DirStore::open(&output.name.dir).unwrap();
    let decoded = output.inode("d/big").pieces().flat_map(|extent| {
        let chunk = read_chunk(&store, &extent.chunk, Some(codec)).unwrap();
        extent.slice(&chunk).unwrap().to_vec()
    });
    assert!(decoded.eq(content()));
    let mut pieces = output.inode("d/big").pieces();
    assert!(pieces.all(|it| it.is_hole() || matches!(it.chunk.encoding, Encoding::Codec(_))));
    assert!(output.reader.image().excludes_upstream());
    let faulty = compressed(Compression::Codec(&Invert { faulty: true }));
    assert_fails(faulty, "the decoder does not undo the encoder");
}

#[test]
fn attaching_later_equals_attaching_in_the_build() {
    let extensions = [false, true].map(|required| Attachment {
        module: format!("module {required}").into(),
        required,
    });
    let options = Options {
        extensions: &extensions,
        ..Options::default()
    };
    let at_once = try_build(stream(&sample()), &options).unwrap();
    let mut later = from_bytes(&sample()).unwrap();
    let plain = later.name.clone();
    attach(&plain, "later", &extensions).unwrap();
    later.name.tag = "later".into();
    later.reader = open(&later.name);
    assert_eq!(later.listing(), at_once.listing());
    assert_eq!(later.manifest().layers[1..], at_once.manifest().layers[1..]);
    let attached = later.reader.image().extensions().iter();
    assert_eq!(
        attached.map(|it| it.required).collect::<Vec<_>>(),
        [false, true]
    );
    assert!(open(&plain).image().extensions().is_empty());
}
