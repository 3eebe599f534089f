//! An image's file data, for any number of threads.

use crate::cache::ChunkCache;
use crate::{Hasher, chunk_or_zeros, open_with_keys, read_chunk};
use puzzlefs_image::{
    Checks, Chunk, Decoder, Error, Extents, Image, Inode, Key, PathFault, Selector, Store,
};
use std::io::{self, Write};
use std::sync::Arc;

/// The size of the cache that [`Reader::open_image`] makes.
pub const DEFAULT_CACHE_BYTES: usize = 32 << 20;

type Load = dyn Fn(&Chunk) -> Result<Arc<[u8]>, Error> + Send + Sync;

/// An image, its store and a chunk cache. It keeps no blob open, and runs no extension.
pub struct Reader {
    image: Arc<Image>,
    load: Box<Load>,
    cache: ChunkCache,
}

/// A file that is ready for reads at any position.
#[derive(Debug)]
pub struct File {
    ino: u64,
    extents: Extents,
}

impl File {
    /// Its inode number.
    pub fn ino(&self) -> u64 {
        self.ino
    }
}

impl Reader {
    /// Reads `image` from `store`, and keeps up to `cache_bytes` of decoded chunks.
    pub fn new(
        image: Arc<Image>,
        store: impl Store + Send + Sync + 'static,
        cache_bytes: usize,
    ) -> Self {
        Self {
            image,
            load: Box::new(move |chunk| read_chunk(&store, chunk, None)),
            cache: ChunkCache::new(cache_bytes),
        }
    }

    /// Opens an image of `store`, with a cache of [`DEFAULT_CACHE_BYTES`].
    pub fn open_image(
        store: impl Store + Send + Sync + 'static,
        selector: Selector<'_>,
        checks: Checks,
    ) -> Result<Self, Error> {
        let image = Image::open(&store, &mut Hasher, selector, checks)?;
        Ok(Self::new(Arc::new(image), store, DEFAULT_CACHE_BYTES))
    }

    /// Like [`open_image`](Self::open_image), for an image that one of `keys` may have encrypted.
    pub fn open_with_keys(
        store: impl Store + Send + Sync + 'static,
        selector: Selector<'_>,
        checks: Checks,
        keys: &[Key],
    ) -> Result<Self, Error> {
        let (image, cipher) = open_with_keys(&store, selector, checks, keys)?;
        Ok(Self {
            image: Arc::new(image),
            load: Box::new(move |chunk| {
                read_chunk(&store, chunk, cipher.as_ref().map(|it| it as &dyn Decoder))
            }),
            cache: ChunkCache::new(DEFAULT_CACHE_BYTES),
        })
    }

    /// The image.
    pub fn image(&self) -> &Arc<Image> {
        &self.image
    }

    /// A chunk's checked and decoded bytes.
    pub fn chunk(&self, chunk: &Chunk) -> Result<Arc<[u8]>, Error> {
        self.cache.get_or_load(chunk, || (self.load)(chunk))
    }

    /// Prepares a file for [`Reader::read_at`]. Any other type of inode reads as empty.
    pub fn open(&self, ino: u64) -> Result<File, Error> {
        let extents = self.inode(ino)?.extents()?;
        Ok(File { ino, extents })
    }

    /// Fills `buffer` from `position` on, and returns the count: less only at the file's end.
    pub fn read_at(&self, file: &File, buffer: &mut [u8], position: u64) -> Result<usize, Error> {
        let inode = self.inode(file.ino)?;
        if let Some(bytes) = inode.generated_bytes() {
            return Ok(copy(buffer, bytes, position));
        }
        let mut filled = 0;
        let mut extents = inode.pieces_from(&file.extents, position);
        while filled < buffer.len()
            && let Some(extent) = extents.next()
        {
            let chunk = chunk_or_zeros(&extent.chunk, |it| self.chunk(it))?;
            let skipped = position.saturating_sub(extent.start);
            filled += copy(&mut buffer[filled..], extent.slice(&chunk)?, skipped);
        }
        Ok(filled)
    }

    /// Writes a whole file to `output`, and returns its length. An [`Error`] of the image is
    /// wrapped, and [`io::Error::downcast`] gives it back.
    pub fn copy_to(&self, inode: Inode<'_>, output: &mut (impl Write + ?Sized)) -> io::Result<u64> {
        let mut written = 0;
        if let Some(bytes) = inode.generated_bytes() {
            output.write_all(bytes)?;
            written = inode.size();
        }
        for extent in inode.pieces() {
            let chunk = chunk_or_zeros(&extent.chunk, |it| self.chunk(it));
            let chunk = chunk.map_err(io::Error::other)?;
            output.write_all(extent.slice(&chunk).map_err(io::Error::other)?)?;
            written = extent.end();
        }
        Ok(written)
    }

    fn inode(&self, ino: u64) -> Result<Inode<'_>, Error> {
        Ok(self.image.inode(ino).ok_or(PathFault::NotFound)?)
    }
}

fn copy(to: &mut [u8], from: &[u8], skipped: u64) -> usize {
    let from = &from[skipped.min(from.len() as u64) as usize..];
    let len = to.len().min(from.len());
    to[..len].copy_from_slice(&from[..len]);
    len
}
