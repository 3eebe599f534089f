//! Rootfs blobs from the real encoder: one of each version that it writes, and very large ones.

use crate::MemStore;
use puzzlefs_format::write::{Body, ChunkId, Encoder, Entry, Inode};
use puzzlefs_format::{Codec, Device, Encoding, Extension, Stat, Timestamp, Xattr, seek};
use puzzlefs_host::sha256;
use puzzlefs_image::limits::MAX_CHUNK_LEN;
use puzzlefs_image::{DecodeError, Decoder, Digest};

/// The config of [`plain`].
pub const CONFIG: &[u8] = br#"{"config":{"Entrypoint":["/hello"]}}"#;
/// An empty Wasm module, which stands for an extension.
pub const EXTENSION: &[u8] = b"\0asm\x01\0\0\0";

/// The codec of [`exclusive`]: bytes are stored backwards.
pub struct Reverser;

impl Decoder for Reverser {
    fn decode(&self, _: &Digest, input: &[u8], output: &mut [u8]) -> Result<usize, DecodeError> {
        let pairs = output.iter_mut().zip(input.iter().rev());
        Ok(pairs.map(|(to, from)| *to = *from).count())
    }
}

struct Writer<'a> {
    store: &'a mut MemStore,
    encoder: Encoder,
    last_ino: u64,
}

impl<'a> Writer<'a> {
    fn new(store: &'a mut MemStore, inodes: usize) -> Self {
        Self {
            store,
            encoder: Encoder::new(inodes).expect("a valid count"),
            last_ino: 0,
        }
    }

    fn chunk(&mut self, bytes: &[u8], encoding: Encoding) -> ChunkId {
        let blob = self.store.put(bytes);
        let id = self
            .encoder
            .add_chunk(blob, self.store.verity(&blob), encoding);
        id.expect("a valid chunk")
    }

    fn attach(&mut self, required: bool) -> Digest {
        let digest = self.store.put(EXTENSION);
        let verity = self.store.verity(&digest);
        self.encoder.attach(Extension {
            digest,
            verity,
            required,
        });
        digest
    }

    fn inode_with(&mut self, stat: Stat, xattrs: &[Xattr<'_>], body: Body<'_>) {
        self.last_ino += 1;
        let inode = Inode {
            ino: self.last_ino,
            stat,
            xattrs,
            body,
        };
        self.encoder.add_inode(&inode).expect("a valid inode");
    }

    fn inode(&mut self, body: Body<'_>) {
        self.inode_with(
            Stat {
                permissions: 0o755,
                ..Stat::default()
            },
            &[],
            body,
        );
    }

    /// A directory whose sorted `names` are the inodes from `first` on.
    fn directory(&mut self, names: &[impl AsRef<[u8]>], first: u64) {
        let entries = names.iter().zip(first..).map(|(name, ino)| Entry {
            name: name.as_ref(),
            ino,
        });
        self.inode(Body::Directory(&entries.collect::<Vec<_>>()));
    }

    fn finish(self) -> Vec<u8> {
        self.encoder.finish().expect("a valid image").to_vec()
    }
}

/// Version 3 with all our additions that upstream can ignore.
pub fn plain(store: &mut MemStore) -> Vec<u8> {
    let mut writer = Writer::new(store, 7);
    // Spelled out, so that it does not depend on the zstd library: a run of 5000 `z`.
    let frame = b"\x28\xb5\x2f\xfd\x00\x58\x43\x9c\x00z";
    let packed = [&frame[..], &seek::table_for_frame(frame.len() as u32, 5000)].concat();
    let zstd = writer.chunk(&packed, Encoding::Zstd);
    let raw = writer.chunk(b"say hello", Encoding::Raw);
    writer.directory(&["disk", "hello", "link", "null", "pipe", "socket"], 2);
    writer.inode(Body::BlockDevice(Device {
        major: 4095,
        minor: 1_048_575,
    }));
    let mtime = Timestamp {
        secs: -1_000_000_000_000,
        nanos: 999_999_999,
    };
    let stat = Stat {
        permissions: 0o6751,
        uid: 100_000,
        gid: 4_000_000_000,
        mtime,
    };
    let xattrs = [
        Xattr {
            name: b"user.b",
            value: b"",
        },
        Xattr {
            name: b"user.a",
            value: b"\0one",
        },
    ];
    writer.inode_with(
        stat,
        &xattrs,
        Body::File(&[raw.piece(4, 5), zstd.piece(4997, 3)]),
    );
    writer.inode(Body::Symlink(b"/hello"));
    writer.inode(Body::CharDevice(Device { major: 1, minor: 3 }));
    writer.inode(Body::Fifo);
    writer.inode(Body::Socket);
    writer.attach(false);
    writer.encoder.set_config(CONFIG);
    writer.finish()
}

/// The version that upstream refuses: `/hello` is in the codec of [`Reverser`].
pub fn exclusive(store: &mut MemStore) -> Vec<u8> {
    let mut writer = Writer::new(store, 2);
    let codec = Codec {
        decoder: writer.attach(true),
        decoded_len: 9,
        decoded_sha256: sha256(b"say hello"),
    };
    let chunk = writer.chunk(b"olleh yas", Encoding::Codec(codec));
    writer.directory(&["hello"], 2);
    writer.inode(Body::File(&[chunk.piece(4, 5)]));
    writer.finish()
}

/// `/000000/000000` and so on: `directories` of `files` each, which all hold `hello\n`.
pub fn grid(store: &mut MemStore, directories: usize, files: usize) -> Vec<u8> {
    let names = |count| (0..count).map(|n| format!("{n:06}")).collect::<Vec<_>>();
    let mut writer = Writer::new(store, 1 + directories + directories * files);
    let piece = writer.chunk(b"hello\n", Encoding::Raw).piece(0, 6);
    writer.directory(&names(directories), 2);
    let file_names = names(files);
    for directory in 0..directories {
        writer.directory(&file_names, (2 + directories + directory * files) as u64);
    }
    (0..directories * files).for_each(|_| writer.inode(Body::File(&[piece])));
    writer.finish()
}

/// `/file` has 5 GiB: runs of 256 KiB of `a`, `b` and `c` in turn.
pub fn huge_file(store: &mut MemStore) -> Vec<u8> {
    let mut writer = Writer::new(store, 2);
    let chunks = b"abc".map(|byte| writer.chunk(&vec![byte; MAX_CHUNK_LEN], Encoding::Raw));
    let pieces = chunks.map(|chunk| chunk.piece(0, MAX_CHUNK_LEN as u32));
    let pieces: Vec<_> = pieces
        .into_iter()
        .cycle()
        .take((5 << 30) / MAX_CHUNK_LEN)
        .collect();
    writer.directory(&["file"], 2);
    writer.inode(Body::File(&pieces));
    writer.finish()
}

/// `/file` is what `seq count` prints, with each line in a blob of its own.
pub fn many_blobs(store: &mut MemStore, count: u32) -> Vec<u8> {
    let mut writer = Writer::new(store, 2);
    let lines = (1..=count).map(|n| format!("{n}\n"));
    let piece = |line: String| {
        writer
            .chunk(line.as_bytes(), Encoding::Raw)
            .piece(0, line.len() as u32)
    };
    let pieces: Vec<_> = lines.map(piece).collect();
    writer.directory(&["file"], 2);
    writer.inode(Body::File(&pieces));
    writer.finish()
}
