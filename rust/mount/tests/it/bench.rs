//! The test bench: signs guests, makes a small image, and mounts it.

use crate::host::TestHost;
use ed25519_compact::{KeyPair, Seed};
use puzzlefs_ext::{Budget, Grant, Hooks, Name};
use puzzlefs_format::write::{Body, Encoder, Entry, Inode};
use puzzlefs_format::{Codec, Digest, Encoding, Extension, Stat};
use puzzlefs_host::{Decompressor, Hasher, read_chunk, sha256};
use puzzlefs_image::{Blob, Errno, OpenError, Store};
use puzzlefs_mount::{
    Access, Caller, Host, ModuleCache, Mount, MountError, Options, Purpose, Request, Sources,
};
use std::collections::HashMap;

pub const EPERM: i32 = 1;
pub const EINTR: i32 = 4;
pub const EIO: i32 = 5;
pub const ENOMEM: i32 = 12;
pub const EACCES: i32 = 13;

/// The content of `/plain`, which is in two pieces, and of `/coded`.
pub const TEXT: &[u8] = b"hello, world\n";

pub fn key(seed: u8) -> KeyPair {
    KeyPair::from_seed(Seed::new([seed; 32]))
}

pub fn key_option(seed: u8) -> String {
    format!("ext_key={}", Digest(*key(seed).pk))
}

/// A file of `tests/extensions`.
pub fn guest_file(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/../../tests/extensions/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// Assembles a guest of `tests/extensions`.
pub fn guest(name: &str) -> Vec<u8> {
    wat::parse_bytes(&guest_file(&format!("{name}.wat")))
        .unwrap()
        .into()
}

/// Assembles `fields`, with a page of memory and the host calls that they name, such as `$log`.
pub fn module(fields: &str) -> Vec<u8> {
    let imports = [
        ("log", "(param i32 i32)"),
        ("output", "(param i32 i32) (result i32)"),
        ("exit", "(param i32)"),
        ("arg", "(param i32 i32 i32 i32 i32) (result i32)"),
        ("request", "(param i32) (result i64)"),
        ("request_path", "(param i32 i32) (result i32)"),
        ("timer_set", "(param i32 i32 i32)"),
        ("file_read", "(param i32 i32 i64 i32 i32) (result i64)"),
        ("file_create", "(param i32 i32 i32 i32 i32)"),
        ("file_write", "(param i32 i32)"),
        ("file_stat", "(param i32 i32 i32 i32) (result i32)"),
        ("remember", ""),
        ("request_text", "(param i32 i32 i32) (result i32)"),
        ("ask_about", "(param i32)"),
        ("sleep", ""),
        ("wake", ""),
    ];
    let used = imports
        .iter()
        .filter(|(name, _)| fields.contains(&format!("${name} ")));
    let imports: String = used
        .map(|(name, ty)| format!(r#"(import "puzzlefs_v1" "{name}" (func ${name} {ty}))"#))
        .collect();
    let shared = if fields.contains("atomic") {
        "1 shared"
    } else {
        ""
    };
    let memory = format!(r#"(memory (export "memory") 1 {shared})"#);
    wat::parse_str(format!("(module {imports} {fields} {memory})")).unwrap()
}

/// A function that gives a status.
pub fn hook(name: &str, body: &str) -> String {
    format!(r#"(func (export "{name}") (result i32) {body})"#)
}

pub fn sign_with(code: &[u8], seed: u8, hooks: Hooks, budget: Budget) -> Vec<u8> {
    let name = Name::new("test").unwrap();
    let grant = Grant {
        name,
        hooks,
        budget,
    };
    puzzlefs_ext::sign(code, &grant, &key(seed))
        .unwrap()
        .to_vec()
}

/// Signs with the key that mounts trust.
pub fn sign(code: &[u8]) -> Vec<u8> {
    sign_with(code, 1, Hooks::ALL, Budget::default())
}

#[derive(Default)]
pub struct Blobs(HashMap<Digest, Vec<u8>>);

pub struct Bytes(Vec<u8>);

impl Blobs {
    fn put(&mut self, bytes: &[u8]) -> Digest {
        self.0.insert(sha256(bytes), bytes.into());
        sha256(bytes)
    }
}

impl Store for Blobs {
    type Blob = Bytes;

    fn open_index(&self) -> Result<Bytes, OpenError> {
        Err(Errno::ENOENT.into())
    }

    fn open_blob(&self, digest: &Digest) -> Result<Bytes, OpenError> {
        Ok(Bytes(self.0.get(digest).ok_or(Errno::ENOENT)?.clone()))
    }
}

impl Blob for Bytes {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Errno> {
        Ok(std::io::Read::read(&mut &self.0[offset as usize..], buffer).unwrap())
    }

    fn verity_digest(&self) -> Result<Option<Digest>, Errno> {
        Ok(None)
    }
}

/// An image, and the mounter's extensions.
pub struct Bench {
    pub host: TestHost,
    pub cache: ModuleCache,
    /// Given as `ext=0`, `ext=1` and so on.
    pub files: Vec<Vec<u8>>,
    blobs: Blobs,
    pub rootfs: Digest,
}

impl Bench {
    /// `attached` are signed modules, and whether each is required. If the first is, `/coded`
    /// names it as its decoder, and is stored with every bit inverted.
    pub fn attaching(attached: &[(&[u8], bool)]) -> Self {
        let mut blobs = Blobs::default();
        let mut encoder = Encoder::new(3).unwrap();
        let verity = Digest([0; 32]);
        for &(bytes, required) in attached {
            let digest = blobs.put(bytes);
            encoder.attach(Extension {
                digest,
                verity,
                required,
            });
        }
        let plain = encoder
            .add_chunk(blobs.put(TEXT), verity, Encoding::Raw)
            .unwrap();
        let coded = match attached {
            [(decoder, true), ..] => {
                let stored: Vec<u8> = TEXT.iter().map(|byte| !byte).collect();
                let codec = Codec {
                    decoder: sha256(decoder),
                    decoded_len: 13,
                    decoded_sha256: sha256(TEXT),
                };
                encoder
                    .add_chunk(blobs.put(&stored), verity, Encoding::Codec(codec))
                    .unwrap()
            }
            _ => plain,
        };
        let entries = [(b"coded", 2), (b"plain", 3)].map(|(name, ino)| Entry { name, ino });
        let stat = Stat {
            permissions: 0o755,
            uid: 21,
            gid: 22,
            ..Stat::default()
        };
        for (ino, body) in [
            (1, Body::Directory(&entries)),
            (2, Body::File(&[coded.piece(0, 13)])),
            (3, Body::File(&[plain.piece(0, 5), plain.piece(5, 8)])),
        ] {
            encoder
                .add_inode(&Inode {
                    ino,
                    stat,
                    xattrs: &[],
                    body,
                })
                .unwrap();
        }
        Self {
            host: TestHost::default(),
            cache: ModuleCache::new().unwrap(),
            files: Vec::new(),
            rootfs: blobs.put(&encoder.finish().unwrap()),
            blobs,
        }
    }

    /// A plain image, and one module for `ext=`.
    pub fn with(signed: Vec<u8>) -> Self {
        Self {
            files: vec![signed],
            ..Self::attaching(&[])
        }
    }

    pub fn options(&self, list: &str) -> Options {
        let files: String = (0..self.files.len())
            .map(|index| format!("ext={index},"))
            .collect();
        let mut options = Options::default();
        let list = format!(
            "oci_root_dir=/,image_manifest={},{files}{list}",
            self.rootfs
        );
        options.set_list(list.as_bytes()).unwrap();
        options
    }

    pub fn open<H: Host>(
        &self,
        options: &Options,
        purpose: Purpose,
        host: H,
    ) -> Result<Mount<H>, MountError> {
        let sources = Sources {
            store: &self.blobs,
            sha256: &mut Hasher,
            zstd: &mut Decompressor::default(),
            read_file: &mut |name, _| self.read_file(name),
            cache: &self.cache,
        };
        Mount::open(options, purpose, host, sources)
    }

    fn read_file(&self, name: &[u8]) -> Result<puzzlefs_base::Vec<u8>, Errno> {
        let index = str::from_utf8(name).unwrap().parse().ok();
        let file = index.and_then(|index: usize| self.files.get(index));
        puzzlefs_base::Vec::from_slice(file.ok_or(Errno::ENOENT)?).map_err(|_| Errno::ENOMEM)
    }

    pub fn reload(&self, mount: &Mount<TestHost>) -> Result<(), MountError> {
        mount.reload(&mut |name, _| self.read_file(name), &self.cache)
    }

    /// Mounts with the trusted key and the options `list`.
    pub fn mount(&self, list: &str) -> Result<Mount<TestHost>, MountError> {
        let options = self.options(&format!("{},{list}", key_option(1)));
        let mount = self.open(&options, Purpose::Mount, self.host.clone())?;
        mount.run_timers();
        Ok(mount)
    }

    /// Demands that the mount fails with `reason`, and gives the error number.
    #[track_caller]
    pub fn refuses(&self, list: &str, reason: &str) -> i32 {
        let error = self.mount(list).err().expect(reason);
        assert!(error.to_string().contains(reason), "{error}");
        error.errno()
    }

    pub fn read(&self, mount: &Mount<impl Host>, path: &str) -> Result<Vec<u8>, i32> {
        let inode = mount
            .image()
            .resolve(path.as_bytes())
            .map_err(|error| error.errno())?;
        let mut bytes = inode.generated_bytes().unwrap_or_default().to_vec();
        for extent in inode.pieces() {
            let chunk = read_chunk(&self.blobs, &extent.chunk, Some(mount));
            bytes.extend(
                extent
                    .slice(&chunk.map_err(|error| error.errno())?)
                    .unwrap(),
            );
        }
        Ok(bytes)
    }
}

/// Mounts a plain image with the unsigned `code`.
pub fn mount(code: &[u8], options: &str) -> Mount<TestHost> {
    Bench::with(sign(code)).mount(options).unwrap()
}

/// Lets time pass, and runs the timers if the host's fires.
pub fn advance(mount: &Mount<TestHost>, nanoseconds: u64) {
    let mut fired = false;
    mount.host().change(|world| {
        world.now += nanoseconds;
        fired = world.armed.take_if(|at| *at <= world.now).is_some();
    });
    if fired {
        mount.run_timers();
    }
}

pub fn output(mount: &Mount<TestHost>) -> String {
    let mut bytes = vec![0; 2 << 20];
    let len = mount.output(0, 0, &mut bytes);
    String::from_utf8(bytes[..len].into()).unwrap()
}

/// An open of the inode of `/plain`.
pub struct Open<'a> {
    pub access: Access,
    pub uid: u32,
    pub path: &'a [u8],
}

pub fn by(uid: u32) -> Open<'static> {
    Open {
        access: Access::Read,
        uid,
        path: b"/plain",
    }
}

impl Request for Open<'_> {
    fn access(&self) -> Access {
        self.access
    }

    fn ino(&self) -> u64 {
        3
    }

    fn caller(&self) -> Caller {
        Caller {
            uid: self.uid,
            gid: 31,
            pid: 32,
        }
    }

    /// At the buffer's end, as the kernel does it.
    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let start = buffer.len().checked_sub(self.path.len())?;
        buffer[start..].copy_from_slice(self.path);
        Some(&buffer[start..])
    }
}
