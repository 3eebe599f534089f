//! Wasmer packages, written by Wasmer's own crate.

use std::{
    collections::BTreeMap,
    time::{Duration, UNIX_EPOCH},
};

use webc::{
    metadata::Manifest,
    v1::{self, DirOrFile},
};

use crate::support::*;

const MODULE: &[u8] = b"\0asm";
const FILES: &str = r"modules/ modules/app=\x00asm volumes/ volumes/data/ volumes/data/d/ volumes/data/d/f=text volumes/data/empty/";

fn manifest() -> Manifest {
    Manifest {
        entrypoint: Some("app".into()),
        ..Manifest::default()
    }
}

fn version_1() -> Vec<u8> {
    let atoms =
        v1::Volume::serialize_atoms([(DirOrFile::File("app".into()), MODULE.into())].into());
    let data = v1::Volume::serialize_files(BTreeMap::from([
        (DirOrFile::Dir("d".into()), Vec::new()),
        (DirOrFile::File("d/f".into()), b"text".into()),
        (DirOrFile::Dir("empty".into()), Vec::new()),
    ]));
    let package = v1::WebC {
        version: 1,
        checksum: None,
        signature: None,
        manifest: manifest(),
        atoms: v1::Volume::parse(&atoms).unwrap(),
        volumes: [("data".to_owned(), v1::Volume::parse(&data).unwrap())].into(),
    };
    package.into_bytes(v1::GenerateChecksum::Sha256).unwrap()
}

fn version_2() -> Vec<u8> {
    use webc::v2::{SignatureAlgorithm, write::*};
    let directory = |entries: Vec<(&str, DirEntry<'static>)>| Directory {
        children: entries
            .into_iter()
            .map(|(name, it)| (name.parse().unwrap(), it))
            .collect(),
    };
    let inner = directory(vec![("f", b"text".into())]);
    let data = directory(vec![
        ("d", inner.into()),
        ("empty", directory(vec![]).into()),
    ]);
    let writer = Writer::default().write_manifest(&manifest()).unwrap();
    let writer = writer
        .write_atoms([("app".parse().unwrap(), MODULE.into())].into())
        .unwrap();
    writer
        .with_volume("data", data)
        .unwrap()
        .finish(SignatureAlgorithm::None)
        .unwrap()
        .into()
}

fn version_3() -> Vec<u8> {
    use webc::v3::{SignatureAlgorithm, Timestamps, write::*};
    let time = Timestamps {
        modified: UNIX_EPOCH + Duration::from_secs(1_700_000_000),
    };
    let directory = |entries: Vec<(&str, DirEntry<'static>)>| {
        Directory::new(
            entries
                .into_iter()
                .map(|(name, it)| (name.parse().unwrap(), it))
                .collect(),
            time,
        )
    };
    let inner = directory(vec![("f", FileEntry::borrowed(b"text", time).into())]);
    let link = SymlinkEntry::borrowed("d/f", time);
    let data = directory(vec![
        ("d", inner.into()),
        ("empty", directory(vec![]).into()),
        ("s", link.into()),
    ]);
    let writer = Writer::default().write_manifest(&manifest()).unwrap();
    let writer = writer
        .write_atoms([("app".parse().unwrap(), MODULE.into())].into())
        .unwrap();
    writer
        .with_volume("/data", data)
        .unwrap()
        .finish(SignatureAlgorithm::None)
        .unwrap()
        .into()
}

#[test]
fn every_version_gives_its_manifest_modules_and_volumes() {
    for (bytes, more, mtime) in [
        (version_1(), "", 0),
        (version_2(), "", 0),
        (version_3(), " volumes/data/s->d/f", 1_700_000_000),
    ] {
        let output = from_bytes(&bytes).unwrap();
        assert_eq!(
            output.summary().split_once(' ').unwrap().1,
            [FILES, more].concat()
        );
        assert_eq!(output.read("manifest.json"), br#"{"entrypoint":"app"}"#);
        assert_eq!(output.stat("volumes/data/d/f").mtime.secs, mtime);
    }
}

#[test]
fn a_changed_or_cut_package_is_refused() {
    for mut bytes in [version_1(), version_2(), version_3()] {
        for len in [9, bytes.len() / 2, bytes.len() - 1] {
            assert_fails(from_bytes(&bytes[..len]), "the webc package is damaged");
        }
        let text = bytes.windows(4).position(|it| it == b"text").unwrap();
        bytes[text] ^= 1;
        assert_fails(from_bytes(&bytes), "a checksum is wrong");
    }
    assert_fails(from_bytes(b"\0webc004"), "is not supported");
}
