use puzzlefs_format::write::{Body, Encoder, Entry, Inode};
use puzzlefs_format::{Codec, Device, Digest, Encoding, Error, Extension, Stat, Timestamp, Xattr};

const BLOB: Digest = Digest([1; 32]);
const ROOT: Inode<'_> = Inode {
    ino: 1,
    stat: Stat {
        permissions: 0,
        uid: 0,
        gid: 0,
        mtime: Timestamp { secs: 0, nanos: 0 },
    },
    xattrs: &[],
    body: Body::Directory(&[]),
};

fn encode(announced: usize, inodes: &[Inode<'_>]) -> Result<Vec<u8>, Error> {
    let mut encoder = Encoder::new(announced)?;
    encoder.add_chunk(BLOB, BLOB, Encoding::Raw)?;
    inodes
        .iter()
        .try_for_each(|inode| encoder.add_inode(inode))?;
    Ok(encoder.finish()?.to_vec())
}

#[track_caller]
fn assert_refused<T>(result: Result<T, Error>, cause: &str) {
    let error = result.err().expect(cause).to_string();
    assert!(error.contains(cause), "{error} lacks {cause:?}");
}

#[test]
fn inodes_must_be_as_announced_and_ascend_from_the_root() {
    let second = Inode { ino: 9, ..ROOT };
    assert!(encode(2, &[ROOT, second]).is_ok());
    assert_refused(encode(0, &[]), "none");
    assert_refused(encode(2, &[ROOT]), "fewer");
    assert_refused(encode(1, &[ROOT, second]), "more");
    assert_refused(encode(2, &[ROOT, ROOT]), "ascend");
    assert_refused(encode(1, &[second]), "root");
    assert_refused(
        encode(
            1,
            &[Inode {
                body: Body::Fifo,
                ..ROOT
            }],
        ),
        "root",
    );
    assert_refused(encode(usize::MAX, &[]), "limit");
}

#[test]
fn what_a_reader_would_refuse_is_never_written() {
    let chunk = Encoder::new(1)
        .unwrap()
        .add_chunk(BLOB, BLOB, Encoding::Raw)
        .unwrap();
    let entry = |name| Entry { name, ino: 1 };
    for (body, cause) in [
        (Body::Directory(&[entry(b"b"), entry(b"a")]), "not sorted"),
        (Body::Directory(&[entry(b"a"), entry(b"a")]), "repeat"),
        (Body::Directory(&[entry(b"a/b")]), "slash"),
        (Body::Symlink(b""), "target"),
        (Body::File(&[chunk.piece(0, 0)]), "piece"),
        (Body::File(&[chunk.piece(1, 256 << 10)]), "piece"),
        (
            Body::CharDevice(Device {
                major: 4096,
                minor: 0,
            }),
            "device",
        ),
    ] {
        assert_refused(
            encode(
                2,
                &[
                    ROOT,
                    Inode {
                        ino: 2,
                        body,
                        ..ROOT
                    },
                ],
            ),
            cause,
        );
    }
    let xattr = |name| Xattr { name, value: b"" };
    for (xattrs, cause) in [
        ([xattr(b"a"), xattr(b"a")], "twice"),
        ([xattr(b"a"), xattr(b"")], "empty"),
    ] {
        assert_refused(
            encode(
                1,
                &[Inode {
                    xattrs: &xattrs,
                    ..ROOT
                }],
            ),
            cause,
        );
    }
    let mut late = ROOT;
    late.stat.mtime.nanos = 1_000_000_000;
    assert_refused(encode(1, &[late]), "nanoseconds");
}

#[test]
fn a_codec_needs_its_decoder_to_be_required() {
    let finish = |required| {
        let mut encoder = Encoder::new(1)?;
        let codec = Codec {
            decoder: BLOB,
            decoded_len: 1,
            decoded_sha256: BLOB,
        };
        encoder.add_chunk(Digest::default(), BLOB, Encoding::Codec(codec))?;
        encoder.add_inode(&ROOT)?;
        encoder.attach(Extension {
            digest: BLOB,
            verity: BLOB,
            required,
        });
        encoder.finish()
    };
    assert!(finish(true).is_ok());
    assert_refused(finish(false), "decoder");
}

#[test]
fn the_order_of_xattrs_does_not_change_the_bytes() {
    let [a, b] = [b"user.a", b"user.b"].map(|name| Xattr { name, value: name });
    let [first, second] = [[a, b], [b, a]].map(|it| {
        encode(
            1,
            &[Inode {
                xattrs: &it,
                ..ROOT
            }],
        )
    });
    assert_eq!(first.unwrap(), second.unwrap());
}
