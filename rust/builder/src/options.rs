//! The choices that a build offers.

use std::{io, num::NonZero, thread};

use puzzlefs_image::Key;
use puzzlefs_store::Platform;

/// How to build an image. The default is uncompressed, and silent.
#[derive(Clone)]
pub struct Options<'a> {
    /// How chunks are stored.
    pub compression: Compression<'a>,
    /// Encrypts chunks and metadata. [`Compression::None`] then means zstd at its usual level,
    /// since nothing can compress a chunk later on.
    pub key: Option<&'a Key>,
    /// The key, wrapped for each of its recipients.
    pub wrapped_keys: &'a [WrappedKey],
    /// A tag in the same layout, whose config the image takes if the source has none.
    pub base: Option<&'a str>,
    /// Which image of a multi-platform source to take; for other sources, what to record.
    pub platform: Option<Platform>,
    /// Later modification times become this one, in seconds since 1970.
    pub latest_mtime: Option<i64>,
    /// Leaves every mount point in a source directory empty.
    pub one_file_system: bool,
    /// Keeps `security.selinux`, which as a rule is a label of the building host.
    pub keep_selinux_labels: bool,
    /// Hides whiteouts and overlay xattrs from an overlay that uses this namespace.
    pub escape_overlay: Option<OverlayNamespace>,
    /// Extensions to attach.
    pub extensions: &'a [Attachment],
    /// Threads that encode chunks. The image does not depend on it.
    pub threads: NonZero<usize>,
    /// Gets progress and warnings.
    pub observer: &'a dyn Observer,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            compression: Compression::None,
            key: None,
            wrapped_keys: &[],
            base: None,
            platform: None,
            latest_mtime: None,
            one_file_system: false,
            keep_selinux_labels: false,
            escape_overlay: None,
            extensions: &[],
            threads: thread::available_parallelism().unwrap_or(NonZero::<usize>::MIN),
            observer: &Silent,
        }
    }
}

/// How chunks are stored. A chunk that would grow is stored as it is.
#[derive(Clone, Copy)]
pub enum Compression<'a> {
    /// As they are, cut where upstream cuts them.
    None,
    /// With zstd at this level.
    Zstd(i32),
    /// In a form whose decoder the image brings.
    Codec(&'a dyn Codec),
}

/// An encoding that an extension decodes. Every chunk is decoded again before it is stored.
pub trait Codec: Sync {
    /// The signed module that decodes, which is attached to the image.
    fn decoder_module(&self) -> &[u8];

    /// Encodes one chunk.
    fn encode(&self, chunk: &[u8]) -> io::Result<Vec<u8>>;

    /// Runs the module as a mount would, and returns the length of the result.
    fn decode(&self, stored: &[u8], chunk: &mut [u8]) -> io::Result<usize>;
}

/// An extension to attach to an image.
#[derive(Clone, Debug)]
pub struct Attachment {
    /// The signed module.
    pub module: Vec<u8>,
    /// The image must not be mounted without it.
    pub required: bool,
}

/// An image's key, encrypted for someone who is to read the image.
#[derive(Clone, Debug)]
pub struct WrappedKey {
    /// That one's public key.
    pub recipient: String,
    /// The file that `age` wrote.
    pub file: Vec<u8>,
}

/// The xattr namespace that an overlay mount uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OverlayNamespace {
    /// `trusted.overlay.`, the default.
    Trusted,
    /// `user.overlay.`, with the mount option `userxattr`.
    User,
}

/// A stage of a build.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Reading the source.
    Reading,
    /// Storing the content of files.
    Storing,
    /// Writing the metadata and waiting for the disk.
    Finishing,
}

/// Follows a build. It is called from several threads.
pub trait Observer: Sync {
    /// A stage begins, which has `_bytes` to go through if that is known.
    fn start(&self, _stage: Stage, _bytes: Option<u64>) {}

    /// The stage went through more bytes.
    fn advance(&self, _bytes: u64) {}

    /// Something was left out, or looks like a mistake.
    fn warn(&self, _message: &str) {}
}

/// Ignores everything.
pub(crate) struct Silent;

impl Observer for Silent {}
