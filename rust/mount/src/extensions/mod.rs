//! Finds a mount's extensions, and starts them.

mod files;
mod gate;
mod reload;
mod signers;
mod trial;

pub use puzzlefs_ext::ModuleCache;
pub use trial::TrialDecoder;

use crate::{Host, MountError, Options, Purpose, ReadFile, Sources};
use core::fmt::Display;
use core::ops::Deref;
use files::ImageFiles;
use gate::{Gate, refused};
use puzzlefs_base::{Escaped, Vec};
use puzzlefs_ext::{Error, Extensions, Hooks, Name, inspect, signer};
use puzzlefs_image::{Checks, Cipher, DecodeError, Digest, Errno, GeneratedFile, Image, Store};
use reload::Reloader;
use signers::Signers;

/// The extensions of a mount.
pub(crate) struct Loaded {
    extensions: Extensions,
    /// The blob and the index of each that came from the image.
    attached: Vec<(Digest, usize)>,
    reloader: Reloader,
}

impl Deref for Loaded {
    type Target = Extensions;

    #[inline]
    fn deref(&self) -> &Extensions {
        &self.extensions
    }
}

#[inline(never)]
pub(crate) fn load<S: Store>(
    options: &Options,
    purpose: Purpose,
    host: &dyn Host,
    image: &mut Image,
    sources: &mut Sources<'_, S>,
    cipher: Option<&dyn Cipher>,
) -> Result<Option<Loaded>, MountError> {
    let signers = &Signers::load(options, host, sources.read_file)?;
    let gate = Gate {
        options,
        signers,
        cache: sources.cache,
        host,
    };
    let mut loaded = Loaded {
        extensions: Extensions::new(&options.arguments)?,
        attached: Vec::new(),
        reloader: Reloader::new(options)?,
    };
    loaded.extensions.set_image(match image.checks() {
        // Under fs-verity, nothing compares the manifest with its name.
        Checks::Verity(digest) => digest.0,
        Checks::Sha256 | Checks::None => image.manifest_digest().0,
    });
    for extension in image.extensions() {
        if options.keys.is_empty() && !extension.required {
            continue;
        }
        let bytes = image.load_extension(extension, sources.store, sources.sha256)?;
        loaded.add_attached(gate, purpose, extension, &bytes)?;
    }
    if purpose == Purpose::Mount {
        for path in options.extension_files() {
            let bytes = gate::read(sources.read_file, path)?;
            gate.admit(&Escaped(path), &bytes, |terms, bytes| {
                loaded.extensions.add(host, terms, bytes)
            })?;
        }
        loaded.mount(host, image, sources, cipher)?;
    }
    Ok(Some(loaded))
}

impl Loaded {
    fn add_attached(
        &mut self,
        gate: Gate<'_>,
        purpose: Purpose,
        extension: &puzzlefs_image::Extension,
        bytes: &[u8],
    ) -> Result<(), MountError> {
        let claimed = inspect(bytes);
        let (name, decodes): (&dyn Display, _) = match &claimed {
            Ok(signed) => (&signed.grant.name, signed.grant.hooks.has(Hooks::DECODE)),
            // A chunk's decoder is always required.
            Err(_) => (&extension.digest, extension.required),
        };
        if purpose == Purpose::Read && !decodes {
            return Ok(());
        }
        let key = gate.signers.admit(name, bytes)?;
        let excuse: Option<&dyn Display> = match (signer(bytes), &claimed) {
            _ if extension.required => None,
            (Err(_), Err(error)) => Some(error),
            (Ok(_), _) if key.is_none() => Some(&"no ext_key names its signer"),
            _ => None,
        };
        if let Some(excuse) = excuse {
            gate.host
                .log(format_args!("extension {name}: left out, as {excuse}"));
            return Ok(());
        }
        let index = gate.admit(
            &format_args!("{name} of the image"),
            bytes,
            |terms, bytes| self.extensions.add(gate.host, terms, bytes),
        )?;
        Ok(self.attached.push((extension.digest, index))?)
    }

    /// Every generator sees the image as it is stored, so their order does not matter to reads.
    #[inline(never)]
    fn mount<S: Store>(
        &self,
        host: &dyn Host,
        image: &mut Image,
        sources: &mut Sources<'_, S>,
        cipher: Option<&dyn Cipher>,
    ) -> Result<(), MountError> {
        let blame = |(name, error): (Name, Error)| refused(&name, &error);
        let mut files = ImageFiles {
            image,
            sources,
            decoder: &files::Decoding(self, host, cipher),
        };
        for file in self.generate(host, &mut files).map_err(blame)? {
            let generated = GeneratedFile {
                bytes: file.data,
                permissions: file.permissions,
                uid: file.uid,
                gid: file.gid,
                mtime: image.root().attributes().mtime,
            };
            image.insert_file(&file.path, generated).map_err(|error| {
                let path = Escaped(&file.path);
                MountError::refused(
                    error.errno(),
                    format_args!("cannot generate \"{path}\": {error}"),
                )
            })?;
        }
        self.check_mount(host, &files::Tree(image)).map_err(blame)?;
        self.extensions.mount(host).map_err(blame)
    }

    pub fn reload(
        &self,
        host: &dyn Host,
        image: &Image,
        read_file: &mut ReadFile<'_>,
        cache: &ModuleCache,
    ) -> Result<(), MountError> {
        self.reloader.run(self, host, image, read_file, cache)
    }

    pub fn decode_chunk(
        &self,
        host: &dyn Host,
        extension: &Digest,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<usize, DecodeError> {
        let found = self.attached.iter().find(|(digest, _)| digest == extension);
        let &(_, index) = found.ok_or(DecodeError::Invalid)?;
        match self.decode(host, index, input, output) {
            Ok(()) => Ok(output.len()),
            // The chunk may be sound: a deadline or a kill is not its fault.
            Err(errno) => Err(DecodeError::Host(Errno(errno))),
        }
    }
}
