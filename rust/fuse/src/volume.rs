//! An open image, with its extensions, its store and a cache of chunks.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use puzzlefs_host::{ChunkCache, DEFAULT_CACHE_BYTES, Threads, chunk_or_zeros, read_chunk};
use puzzlefs_image::{Chunk, Decoder, Digest, Error, Image, Inode, Store};
use puzzlefs_mount::{Host, Mount, MountError, Options, Purpose, StdHost};
use puzzlefs_read::{Cache, SharedSlot};

use crate::IdMaps;

/// At most so many failed reads are logged in each period.
const LOG_BURST: u32 = 10;
const LOG_PERIOD: Duration = Duration::from_secs(5);
/// A chunk leaves the cache after one to two such periods without use.
const AGING_PERIOD: Duration = Duration::from_secs(5);

type Load = dyn Fn(&Chunk, &dyn Decoder) -> Result<Arc<[u8]>, Error> + Send + Sync;
type Probe = dyn Fn(&Digest) -> bool + Send + Sync;

/// An image whose files can be read, from any number of threads.
pub struct Volume {
    mount: Arc<Mount<StdHost>>,
    load: Box<Load>,
    is_at_hand: Option<Box<Probe>>,
    pub(crate) ids: Option<IdMaps>,
    cache: ChunkCache,
    /// When the log's period began, and the lines since.
    logged: Mutex<(Instant, u32)>,
}

impl Volume {
    /// Opens the image that `options` select in `store`, which may be slow or remote.
    /// Extensions and failed reads write their lines to `log`.
    ///
    /// # Errors
    /// If the image, an option or an extension cannot be used.
    pub fn open(
        options: &Options,
        purpose: Purpose,
        store: impl Store + Send + Sync + 'static,
        log: impl Fn(fmt::Arguments<'_>) + Send + Sync + 'static,
    ) -> Result<Self, MountError> {
        Ok(Self {
            mount: Arc::new(Mount::open_store(
                options,
                purpose,
                StdHost::new(log),
                &store,
            )?),
            load: Box::new(move |chunk, decoder| read_chunk(&store, chunk, Some(decoder))),
            is_at_hand: None,
            ids: None,
            cache: ChunkCache::new(DEFAULT_CACHE_BYTES),
            logged: Mutex::new((Instant::now(), 0)),
        })
    }

    /// Says that the store is remote, and which blobs it has at hand. A server then answers reads
    /// of those at once, however many others wait.
    #[must_use]
    pub fn with_remote(
        mut self,
        is_at_hand: impl Fn(&Digest) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.is_at_hand = Some(Box::new(is_at_hand));
        self
    }

    /// Has a server show the image's owners as these maps say.
    #[must_use]
    pub fn with_ids(mut self, ids: Option<IdMaps>) -> Self {
        self.ids = ids;
        self
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.is_at_hand.is_some()
    }

    pub(crate) fn is_at_hand(&self, chunk: &Chunk) -> bool {
        chunk.is_zeros()
            || self
                .is_at_hand
                .as_ref()
                .is_none_or(|probe| probe(&chunk.digest))
    }

    /// The image with its running extensions.
    pub fn mount(&self) -> &Arc<Mount<StdHost>> {
        &self.mount
    }

    /// The image.
    pub fn image(&self) -> &Image {
        self.mount.image()
    }

    /// A chunk's checked and decoded bytes. No blob is read for a hole.
    ///
    /// # Errors
    /// If its blob is bad. The next call tries again.
    pub fn chunk(&self, chunk: &Chunk) -> Result<Arc<[u8]>, Error> {
        let load = || (self.load)(chunk, &*self.mount);
        chunk_or_zeros(chunk, |chunk| self.cache.get_or_load(chunk, load))
    }

    pub(crate) fn cache(&self) -> Result<&Cache<Threads>, Error> {
        self.cache.engine()
    }

    /// Loads a slot's chunk, unless another thread has begun to.
    pub(crate) fn fill(&self, slot: &SharedSlot<Threads>) {
        let load = || (self.load)(slot.chunk(), &*self.mount);
        self.cache.fill(slot, load);
    }

    /// Starts a thread that empties the cache when it is idle, for as long as the volume lives.
    pub(crate) fn start_aging(self: &Arc<Self>) -> io::Result<()> {
        let volume = Arc::downgrade(self);
        let age = move || volume.upgrade()?.cache().ok().map(Cache::age);
        let ager = thread::Builder::new().spawn(move || {
            while age().is_some() {
                thread::sleep(AGING_PERIOD);
            }
        });
        ager.map(drop)
    }

    pub(crate) fn log_failure(&self, inode: Inode<'_>, error: &Error) {
        let mut logged = self.logged.lock().unwrap_or_else(PoisonError::into_inner);
        if logged.0.elapsed() > LOG_PERIOD {
            *logged = (Instant::now(), 0);
        }
        if logged.1 < LOG_BURST {
            logged.1 += 1;
            drop(logged);
            self.mount
                .host()
                .log(format_args!("inode {}: {error}", inode.ino()));
        }
    }
}
