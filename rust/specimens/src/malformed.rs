//! Images that are wrong in one way each, with right digests.

use crate::raw::{
    Body, GENERATIONS, Layer, Piece, Record, dir, file, partial_dir, record, symlink, whiteout,
};
use crate::{MemStore, compress};
use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_LAYERS, MAX_STORED_CHUNK_LEN, MAX_XATTRS};
use puzzlefs_image::{Digest, Errno, FileType, Generation};

/// A malformed image, and how it must fail.
#[derive(Clone, Debug)]
pub struct Case {
    /// A tag for it.
    pub name: String,
    /// Its manifest.
    pub manifest: Digest,
    /// The errno of opening it. With `EIO` it opens, and reading `/bad` fails.
    pub errno: Errno,
    /// A part of the error's text.
    pub cause: &'static str,
}

/// Stores every case.
pub fn cases(store: &mut MemStore) -> Vec<Case> {
    let mut cases = Cases {
        store,
        cases: Vec::new(),
    };
    cases.trees();
    cases.inodes();
    cases.amplifiers();
    cases.chunks();
    cases.encodings();
    cases.cases
}

struct Cases<'a> {
    store: &'a mut MemStore,
    cases: Vec<Case>,
}

/// The errno and a part of the text.
type Outcome = (Errno, &'static str);

fn malformed(cause: &'static str) -> Outcome {
    (Errno::EUCLEAN, cause)
}

const TOO_LARGE: Outcome = (Errno::EFBIG, "past the limit");

/// A root that holds only `record`, as `/bad`.
fn holding(record: Record) -> Layer {
    vec![dir(1, &[("bad", record.ino)]), record]
}

impl Cases<'_> {
    fn push(&mut self, name: String, manifest: Digest, (errno, cause): Outcome) {
        self.cases.push(Case {
            name,
            manifest,
            errno,
            cause,
        });
    }

    fn layers(&mut self, name: &str, layers: &[Layer], outcome: Outcome) {
        for generation in GENERATIONS {
            let manifest = self.store.put_image(generation, layers);
            self.push(format!("{name}-v{}", generation as u8), manifest, outcome);
        }
    }

    fn layer(&mut self, name: &str, layer: Layer, outcome: Outcome) {
        self.layers(name, &[layer], outcome);
    }

    fn trees(&mut self) {
        let two_names = malformed("two names");
        self.layer("root-in-itself", vec![dir(1, &[("a", 1)])], two_names);
        self.layer("self-cycle", holding(dir(2, &[("a", 2)])), two_names);
        let cycle = vec![
            dir(1, &[("a", 2)]),
            dir(2, &[("b", 3)]),
            dir(3, &[("c", 2)]),
        ];
        self.layer("cycle", cycle, two_names);
        let linked = vec![dir(1, &[("a", 2), ("b", 2)]), dir(2, &[])];
        self.layer("linked-directory", linked, two_names);

        let no_root = malformed("inode 1");
        self.layers("no-layers", &[], no_root);
        self.layer("no-root", vec![dir(2, &[])], no_root);
        self.layer("root-is-file", vec![file(1, &[])], no_root);
        self.layers(
            "root-deleted",
            &[vec![whiteout(1)], vec![dir(1, &[])]],
            no_root,
        );
        let disorder = malformed("ascend");
        self.layer("inode-zero", vec![file(0, &[]), dir(1, &[])], disorder);
        self.layer(
            "unsorted-inodes",
            vec![dir(1, &[]), file(9, &[]), file(5, &[])],
            disorder,
        );

        for (label, name, outcome) in [
            ("slash", "../../etc", malformed("slash")),
            ("nul", "a\0b", malformed("NUL")),
            ("dot", ".", malformed("\"..\"")),
            ("dot-dot", "..", malformed("\"..\"")),
            ("empty", "", malformed("empty")),
            ("long", &"n".repeat(256), TOO_LARGE),
        ] {
            let layer = vec![dir(1, &[(name, 2)]), file(2, &[])];
            self.layer(&format!("name-{label}"), layer.clone(), outcome);
            let layers = [vec![partial_dir(1, &[])], layer];
            self.layers(&format!("name-below-{label}"), &layers, outcome);
        }
        let twice = vec![dir(1, &[("a", 2), ("a", 3)]), symlink(2, "/"), dir(3, &[])];
        self.layer("name-twice", twice, malformed("twice"));
        let many: Vec<_> = (2..MAX_LAYERS as u64 + 3)
            .map(|ino| vec![whiteout(ino)])
            .collect();
        let manifest = self.store.put_image(Generation::V3, &many);
        self.push("many-layers".into(), manifest, TOO_LARGE);
    }

    fn inodes(&mut self) {
        for (label, offset, len) in [
            ("empty", 0, 0),
            ("long", 0, MAX_CHUNK_LEN as u64 + 1),
            ("late", MAX_CHUNK_LEN as u64, 1),
            ("wrapping", u64::MAX, 2),
            ("negative", 0, 1 << 63),
            ("truncating", 1 << 32, 1),
        ] {
            let pieces = [Piece::raw(Digest::default(), offset, len); 2];
            self.layer(
                &format!("piece-{label}"),
                holding(file(2, &pieces)),
                malformed("piece"),
            );
        }

        let target = malformed("target");
        self.layer("target-empty", holding(symlink(2, "")), target);
        self.layer("target-nul", holding(symlink(2, "a\0b")), target);
        self.layer(
            "target-missing",
            holding(record(2, FileType::Symlink, Body::None)),
            target,
        );
        self.layer(
            "target-long",
            holding(symlink(2, &"t".repeat(4096))),
            TOO_LARGE,
        );
        for (label, major, minor) in [("major", 4096, 0), ("minor", 1, 1 << 32 | 3)] {
            let device = record(2, FileType::CharDevice, Body::Device(major, minor));
            self.layer(
                &format!("device-{label}"),
                holding(device),
                malformed("device"),
            );
        }
        for code in [0, 9] {
            let unknown = Record {
                code,
                ..whiteout(2)
            };
            self.layer(
                &format!("type-{code}"),
                holding(unknown),
                malformed("unknown type"),
            );
        }

        for (label, name, value_len, count, outcome) in [
            ("empty", "", 0, 1, malformed("xattr")),
            ("nul", "user.a\0user.b", 0, 1, malformed("xattr")),
            ("long-name", &"x".repeat(256), 0, 1, TOO_LARGE),
            ("long-value", "user.a", 65537, 1, TOO_LARGE),
            ("twice", "user.a", 0, 2, malformed("twice")),
            ("many", "user.a", 0, MAX_XATTRS + 1, TOO_LARGE),
        ] {
            let xattrs = vec![(name.into(), vec![0; value_len]); count];
            let layer = holding(Record {
                xattrs,
                ..file(2, &[])
            });
            self.layer(&format!("xattr-{label}"), layer, outcome);
        }
    }

    /// A thousand inodes that share one large body.
    fn amplifiers(&mut self) {
        let names = |to: &dyn Fn(u64) -> u64| {
            let entries = (2..1002).map(|n| (format!("{n:04}").into(), to(n)));
            Body::Directory(entries.collect(), false)
        };
        let piece = Piece::raw(Digest::default(), 0, MAX_CHUNK_LEN as u64);
        let xattrs = vec![(b"user.a".to_vec(), vec![0; 65536])];
        for (label, first) in [
            ("pieces", file(2, &[piece; 1000])),
            ("entries", record(2, FileType::Directory, names(&|_| 5000))),
            (
                "xattrs",
                Record {
                    xattrs,
                    ..file(2, &[])
                },
            ),
            ("target", symlink(2, &"t".repeat(4095))),
        ] {
            let copy = Record {
                code: first.code,
                body: Body::Shared,
                ..Record::default()
            };
            let mut layer = vec![record(1, FileType::Directory, names(&|n| n)), first];
            layer.extend((3..1002).map(|ino| Record {
                ino,
                ..copy.clone()
            }));
            self.layer(
                &format!("shared-{label}"),
                layer,
                malformed("more than is stored"),
            );
        }
        for generation in [Generation::V1, Generation::V2] {
            let manifest = self
                .store
                .put_image(generation, &vec![vec![dir(1, &[])]; 1000]);
            let name = format!("repeated-layer-v{}", generation as u8);
            self.push(name, manifest, malformed("twice"));
        }
    }

    fn chunks(&mut self) {
        let undecodable = (Errno::EIO, "does not decode");
        let (short, large) = ((Errno::EIO, "shorter"), (Errno::EIO, "larger"));
        let bomb = bomb();
        for (label, blob, compressed, outcome) in [
            ("bomb", bomb.clone(), true, undecodable),
            (
                "bomb-admitted",
                with_table(&bomb, u32::MAX),
                true,
                undecodable,
            ),
            ("bomb-denied", with_table(&bomb, 100), true, undecodable),
            (
                "one-byte-over",
                compress(&vec![0; MAX_CHUNK_LEN + 1], None),
                true,
                undecodable,
            ),
            (
                "table-overstates",
                compress(&[0; 100], Some(200)),
                true,
                undecodable,
            ),
            ("not-zstd", vec![7; 100], true, undecodable),
            ("cut-frame", bomb[..8].to_vec(), true, undecodable),
            ("short-zstd", compress(&[0; 99], Some(99)), true, short),
            ("short-raw", vec![0; 99], false, short),
            ("empty", vec![], false, short),
            ("large-raw", vec![0; MAX_CHUNK_LEN + 1], false, large),
            ("large-zstd", vec![0; MAX_STORED_CHUNK_LEN + 1], true, large),
        ] {
            let piece = Piece {
                compressed,
                ..Piece::raw(self.store.put(&blob), 0, 100)
            };
            self.layer(
                &format!("chunk-{label}"),
                holding(file(2, &[piece])),
                outcome,
            );
        }
        let missing = file(2, &[Piece::raw(Digest([9; 32]), 0, 1)]);
        self.layer("chunk-missing", holding(missing), (Errno::EIO, "missing"));
    }

    fn encodings(&mut self) {
        // The words of this rootfs: the segment table, the root pointer, the version, two
        // pointers, the layer list's tag and element, and the inode list's tag.
        let (pointer, framing) = (malformed("pointer"), malformed("not a PuzzleFS rootfs"));
        for (name, word, value, outcome) in [
            ("version-1", 2, 1u64, (Errno::EOPNOTSUPP, "never released")),
            ("version-4", 2, 4, (Errno::EOPNOTSUPP, "newer")),
            (
                "version-without-additions",
                2,
                1 << 32 | 3,
                malformed("additions"),
            ),
            ("many-segments", 0, 0xffff_ffff, framing),
            ("long-segment", 0, 0xffff_ffff << 32, framing),
            ("far-pointer-loop", 1, 2, framing),
            ("far-pointer-nowhere", 3, 7 << 32 | 2, pointer),
            ("pointer-before-start", 3, 15 << 32 | 0x8000_0001, pointer),
            ("capability", 3, 3, pointer),
            ("billion-empty-inodes", 7, 0xffff_fffc, pointer),
            ("billion-inodes", 7, 0x0002_0003_ffff_fffc, pointer),
        ] {
            let patch = &mut |blob: &mut Vec<u8>| {
                blob[word * 8..][..8].copy_from_slice(&value.to_le_bytes());
            };
            let manifest = self
                .store
                .put_tampered(Generation::V3, &[vec![dir(1, &[])]], patch);
            self.push(name.into(), manifest, outcome);
        }

        let v1 = |rest: &[u8]| [b"\xa3\x69metadatas", rest].concat();
        let tail = b"\x6efs_verity_data\xf6\x70manifest_version";
        let nested = |head: u8| v1(&[&[head; 100_000][..], b"\x80", tail, b"\x01"].concat());
        let not_v1 = malformed("CBOR");
        let tar = br#"{"layers":[{"mediaType":"application/vnd.oci.image.layer.v1.tar+gzip"}]}"#;
        for (name, blob, outcome) in [
            ("cbor-deep-arrays", nested(0x81), not_v1),
            ("cbor-deep-tags", nested(0xc0), not_v1),
            ("cbor-indefinite", nested(0x9f), not_v1),
            (
                "cbor-long-array",
                v1(b"\x9b\x7f\xff\xff\xff\xff\xff\xff\xff"),
                not_v1,
            ),
            (
                "cbor-float",
                v1(&[b"\x80", &tail[..], b"\xf9\x3c\x00"].concat()),
                not_v1,
            ),
            (
                "cbor-version-2",
                v1(&[b"\x80", &tail[..], b"\x02"].concat()),
                (Errno::EOPNOTSUPP, "version 2"),
            ),
            (
                "json-deep",
                [&b"{\"a\":"[..], &[b'['; 100_000]].concat(),
                TOO_LARGE,
            ),
            ("json-cut", tar[..30].to_vec(), malformed("cut short")),
            (
                "tar-image",
                tar.to_vec(),
                (Errno::EMEDIUMTYPE, "ordinary OCI image"),
            ),
            ("empty-blob", vec![], framing),
        ] {
            let manifest = self.store.put(&blob);
            self.push(name.into(), manifest, outcome);
        }
    }
}

/// A zstd frame of 240 KB that decodes to 7.8 GB: run-length blocks of 128 KiB.
fn bomb() -> Vec<u8> {
    let (header, block, last) = (
        b"\x28\xb5\x2f\xfd\x00\x58",
        b"\x02\x00\x10z",
        b"\x03\x00\x10z",
    );
    [&header[..], &block.repeat(60_000), last].concat()
}

fn with_table(frame: &[u8], decoded_len: u32) -> Vec<u8> {
    let table = puzzlefs_format::seek::table_for_frame(frame.len() as u32, decoded_len);
    [frame, &table].concat()
}
