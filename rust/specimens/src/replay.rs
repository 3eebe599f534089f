//! Opens a fuzzer's input as an image.
//!
//! An input is blobs joined by [`SEPARATOR`]. The reader gets them in turn, whichever names it
//! asks for, and each seems to have the right SHA-256.

use crate::encoded::Reverser;
use crate::{MemBlob, MemStore, walk};
use puzzlefs_host::Decompressor;
use puzzlefs_image::limits::{MAX_CHUNK_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_image::{
    Checks, Chunk, ChunkTools, Digest, Errno, Error, GeneratedFile, Image, OpenError, Selector,
    Sha256, Store,
};
use std::cell::{Cell, RefCell};
use std::sync::Arc;

/// What stands between the blobs of an input.
pub const SEPARATOR: &[u8; 8] = b"\n--blob\n";

/// The input that replays an image of `store`: its metadata, then its chunks.
pub fn record(store: &MemStore, manifest: Digest) -> Vec<u8> {
    let recorder = Recorder(store, RefCell::default());
    let selector = Selector::Manifest(manifest);
    if let Ok(image) = Image::open(
        &recorder,
        &mut puzzlefs_host::Hasher,
        selector,
        Checks::Sha256,
    ) {
        let pieces = image.inodes().flat_map(|inode| inode.pieces());
        pieces
            .take(8)
            .for_each(|extent| drop(extent.chunk.open(&recorder)));
    }
    recorder.1.into_inner().join(&SEPARATOR[..])
}

struct Recorder<'a>(&'a MemStore, RefCell<Vec<Arc<[u8]>>>);

impl Store for Recorder<'_> {
    type Blob = MemBlob;

    fn open_index(&self) -> Result<MemBlob, OpenError> {
        self.0.open_index()
    }

    fn open_blob(&self, digest: &Digest) -> Result<MemBlob, OpenError> {
        let blob = self.0.open_blob(digest)?;
        self.1.borrow_mut().push(blob.bytes.clone());
        Ok(blob)
    }
}

struct Player<'a> {
    rest: Cell<Option<&'a [u8]>>,
    last_name: Cell<Digest>,
}

impl Store for Player<'_> {
    type Blob = MemBlob;

    fn open_index(&self) -> Result<MemBlob, OpenError> {
        Err(Errno::ENOENT.into())
    }

    fn open_blob(&self, digest: &Digest) -> Result<MemBlob, OpenError> {
        let rest = self.rest.get().ok_or(Errno::ENOENT)?;
        let end = rest.array_windows().position(|it| it == SEPARATOR);
        self.rest.set(end.map(|end| &rest[end + SEPARATOR.len()..]));
        self.last_name.set(*digest);
        Ok(MemBlob::new(&rest[..end.unwrap_or(rest.len())]))
    }
}

impl Sha256 for &Player<'_> {
    fn sha256(&mut self, _: &[u8]) -> Result<Digest, Errno> {
        Ok(self.last_name.get())
    }
}

thread_local! {
    static BUFFERS: RefCell<(Decompressor, Vec<u8>, Vec<u8>)> = RefCell::new(
        (Decompressor::default(), vec![0; MAX_STORED_CHUNK_LEN], vec![0; MAX_CHUNK_LEN])
    );
}

impl Player<'_> {
    fn read(&self, chunk: &Chunk) -> Result<Arc<[u8]>, Error> {
        BUFFERS.with_borrow_mut(|(zstd, scratch, output)| {
            let blob = chunk.open(self)?;
            let tools = ChunkTools {
                sha256: &mut &*self,
                zstd,
                decoder: Some(&Reverser),
                scratch,
            };
            let len = chunk.read(&blob, tools, output)?;
            Ok(output[..len].into())
        })
    }
}

/// Opens the input, adds a generated file, and walks the result. Says whether it opened.
///
/// # Panics
/// If the reader breaks a promise.
pub fn replay(input: &[u8]) -> bool {
    let player = Player {
        rest: Cell::new(Some(input)),
        last_name: Cell::default(),
    };
    let selector = Selector::Manifest(Digest::default());
    let mut image = match Image::open(&player, &mut &player, selector, Checks::Sha256) {
        Ok(image) => image,
        Err(error) => {
            assert!(error.errno() > 0 && !error.to_string().contains('\n'));
            return false;
        }
    };
    let file = GeneratedFile {
        bytes: Default::default(),
        permissions: 0o644,
        uid: 0,
        gid: 0,
        mtime: Default::default(),
    };
    if let Ok(ino) = image.insert_file(b"dir/empty", file) {
        assert_eq!(
            image.resolve(b"dir/empty").map(|it| it.ino()).ok(),
            Some(ino)
        );
    }
    walk(&image, &mut |chunk| player.read(chunk));
    let blobs = image.blobs().expect("memory");
    assert!(blobs.is_sorted_by(|a, b| a.digest < b.digest));
    // The table may hold anything, so all that is promised is that using it is safe.
    for (blob, _) in image.verity_table() {
        std::hint::black_box(image.recorded_verity(&blob));
    }
    true
}
