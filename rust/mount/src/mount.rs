//! An open image with its running extensions.

use crate::exempt::is_exempt;
use crate::extensions::{self, Loaded};
use crate::trust::Trust;
use crate::{
    DefaultKeys, Host, Keys, ModuleCache, MountError, Operation, Options, Request, Status,
};
use puzzlefs_base::{Vec, relax};
use puzzlefs_ext::{Attributes, Inodes, errno};
use puzzlefs_image::{
    Cipher, Crypto, DecodeError, Decoder, Digest, Errno, Image, Sha256, Store, Unlock, Zstd,
};

/// Reads the mounter's regular file at a path, or gives `EFBIG` if it has more than so many bytes.
pub type ReadFile<'a> = dyn FnMut(&[u8], usize) -> Result<Vec<u8>, Errno> + 'a;

/// What [`Mount::open`] borrows while it runs.
pub struct Sources<'a, S> {
    /// The directory that [`Options::target`] names.
    pub store: &'a S,
    /// Checks blobs.
    pub sha256: &'a mut dyn Sha256,
    /// Used for encrypted metadata, and when a `generate` hook reads a compressed file.
    pub zstd: &'a mut dyn Zstd,
    /// Reads the files of `ext=` and `trust_file=`.
    pub read_file: &'a mut ReadFile<'a>,
    /// Shared by all mounts.
    pub cache: &'a ModuleCache,
}

/// Which extensions are started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// All of them.
    Mount,
    /// Only the image's decoders: a tool is to read the files as they are stored.
    Read,
}

/// An open image with its running extensions.
pub struct Mount<H, C = <DefaultKeys as Crypto>::Cipher> {
    image: Image,
    cipher: Option<C>,
    host: H,
    loaded: Option<Loaded>,
}

impl<H: Host> Mount<H> {
    /// Opens the image, and verifies and starts the extensions: those attached to it, then those
    /// of `ext=`. Their `generate` hooks run now, so that no later read can wait for one.
    pub fn open<S: Store>(
        options: &Options,
        purpose: Purpose,
        host: H,
        sources: Sources<'_, S>,
    ) -> Result<Self, MountError> {
        Self::open_with_keys(options, purpose, host, sources, &DefaultKeys)
    }
}

impl<H: Host, C: Cipher> Mount<H, C> {
    /// Like [`Mount::open`], with the host's own keys and ciphers. Of an encrypted image's key it
    /// keeps only what decrypts chunks.
    pub fn open_with_keys<S: Store>(
        options: &Options,
        purpose: Purpose,
        host: H,
        sources: Sources<'_, S>,
        keys: &impl Keys<Cipher = C>,
    ) -> Result<Self, MountError> {
        Self::start(options, purpose, host, sources, keys, false)
    }

    /// Like [`Mount::open_with_keys`] for [`Purpose::Mount`], through [`Image::open_as_used`].
    /// An extension may look at any file, so with `ext=` the image is read whole.
    pub fn open_as_used<S: Store>(
        options: &Options,
        host: H,
        sources: Sources<'_, S>,
        keys: &impl Keys<Cipher = C>,
    ) -> Result<Self, MountError> {
        let as_used = options.files.is_empty();
        Self::start(options, Purpose::Mount, host, sources, keys, as_used)
    }

    fn start<S: Store>(
        options: &Options,
        purpose: Purpose,
        host: H,
        mut sources: Sources<'_, S>,
        keys: &impl Keys<Cipher = C>,
        as_used: bool,
    ) -> Result<Self, MountError> {
        let mut trust = Trust::load(options, &host, &mut *sources.read_file)?;
        if purpose == Purpose::Read {
            trust.only_to_read();
        }
        let selector = trust.select(options, sources.store, sources.sha256)?;
        let (mut image, cipher) = {
            let unlock = Unlock {
                keys: &options.load_keys(keys)?,
                crypto: keys,
                zstd: sources.zstd,
            };
            let (store, checks) = (sources.store, options.checks());
            match as_used {
                true => Image::open_as_used(store, sources.sha256, selector, checks, unlock)?,
                false => Image::open_with_keys(store, sources.sha256, selector, checks, unlock)?,
            }
        };
        if options.names_key() && cipher.is_none() {
            // Else whoever can write the store could put any image in place of the key's own.
            let reason = format_args!("a key was given, but the image is not encrypted");
            return Err(MountError::refused(Errno::EKEYREJECTED.0, reason));
        }
        let decrypts = cipher.as_ref().map(|it| it as &dyn Cipher);
        let loaded = match image.extensions().is_empty() && options.files.is_empty() {
            true => None,
            false => extensions::load(options, purpose, &host, &mut image, &mut sources, decrypts)?,
        };
        Ok(Self {
            image,
            cipher,
            host,
            loaded,
        })
    }

    /// The image, with its generated files.
    #[inline]
    pub fn image(&self) -> &Image {
        &self.image
    }

    /// The host that it was opened with.
    #[inline]
    pub fn host(&self) -> &H {
        &self.host
    }

    /// Whether [`authorize`](Self::authorize) can ever deny. It does not change.
    #[inline]
    pub fn has_policy(&self) -> bool {
        self.loaded.as_ref().is_some_and(|it| it.has_policy())
    }

    /// Whether [`authorize`](Self::authorize) can ever deny this operation. It does not change, so
    /// the answers to all others may be cached.
    #[inline]
    pub fn asks_about(&self, operation: Operation) -> bool {
        (self.loaded.as_ref()).is_some_and(|it| it.asks_about(operation))
    }

    /// Whether a policy can put its caller to sleep until another call or a timer wakes it.
    pub fn policy_can_wait(&self) -> bool {
        self.loaded.as_ref().is_some_and(|it| it.can_wait())
    }

    /// Asks the policies about an operation, after the usual permission check.
    ///
    /// It may sleep until a deadline. A denial is a positive error number.
    #[inline]
    pub fn authorize(&self, request: &impl Request) -> Result<(), i32> {
        match &self.loaded {
            Some(loaded) if !is_exempt(&self.image, request) => {
                loaded.authorize(&self.host, self.host.cpu(), request, self)
            }
            _ => Ok(()),
        }
    }

    /// Asks whether a list may show a name. Only an error of the host's fails the whole list.
    pub fn shows(&self, request: &impl Request) -> Result<bool, i32> {
        match self.authorize(request) {
            Err(error @ (errno::EINTR | errno::ENOMEM)) => Err(error),
            _ if !relax() => Err(errno::EINTR),
            verdict => Ok(verdict.is_ok()),
        }
    }

    /// Reads the files of `ext=` that hold policies again, and lets each take over from the one
    /// that runs. After an error the old ones go on.
    pub fn reload(
        &self,
        read_file: &mut ReadFile<'_>,
        cache: &ModuleCache,
    ) -> Result<(), MountError> {
        let loaded = self.loaded.as_ref();
        let loaded = loaded.ok_or_else(MountError::nothing_to_reload)?;
        loaded.reload(&self.host, &self.image, read_file, cache)
    }

    /// Runs the timers that are due, and arms the host's timer for the next. It may sleep.
    pub fn run_timers(&self) {
        if let Some(loaded) = &self.loaded {
            loaded.run_timers(&self.host);
        }
    }

    /// The number of extensions.
    pub fn extension_count(&self) -> usize {
        self.loaded.as_ref().map_or(0, |it| it.count())
    }

    /// The state and counts of the extension `index`. It never waits for a call.
    pub fn status(&self, index: usize) -> Option<Status> {
        self.loaded.as_ref()?.status(index)
    }

    /// Reads the lines that the extension `index` has output, from `offset`. Gives their length.
    pub fn output(&self, index: usize, offset: usize, buffer: &mut [u8]) -> usize {
        self.loaded
            .as_ref()
            .map_or(0, |it| it.output(index, offset, buffer))
    }

    /// Stops every extension for good: policies deny, and decoders fail.
    pub fn kill(&self) {
        if let Some(loaded) = &self.loaded {
            loaded.kill(&self.host);
        }
    }

    /// Ends calls in flight and timers, and runs the extensions' `on_unmount` callbacks.
    pub fn unmount(&self) {
        if let Some(loaded) = &self.loaded {
            loaded.unmount(&self.host);
        }
    }
}

impl<H: Host, C: Cipher> Decoder for Mount<H, C> {
    fn decode(
        &self,
        extension: &Digest,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<usize, DecodeError> {
        let loaded = self.loaded.as_ref().ok_or(DecodeError::Invalid)?;
        loaded.decode_chunk(&self.host, extension, input, output)
    }

    fn cipher(&self) -> Option<&dyn Cipher> {
        self.cipher.as_ref().map(|it| it as &dyn Cipher)
    }
}

impl<H, C> Inodes for Mount<H, C> {
    fn attributes(&self, ino: u64) -> Option<Attributes> {
        let attributes = self.image.inode(ino)?.attributes();
        Some(Attributes {
            mode: attributes.mode(),
            uid: attributes.uid,
            gid: attributes.gid,
            nlink: attributes.nlink,
            size: attributes.size,
        })
    }
}
