//! An image in a registry, with all its platforms, as a source.

use std::io::{self, Read};

use puzzlefs_builder::ImageSource;
use puzzlefs_registry::{Error, Options, Reference, Repository};
use puzzlefs_store::{Descriptor, Digest};

/// An image or an index in a registry.
pub struct RemoteSource {
    repository: Repository,
    root: Vec<u8>,
}

impl RemoteSource {
    /// Fetches what the reference names.
    pub fn connect(reference: &Reference, options: &Options) -> Result<Self, Error> {
        let repository = Repository::new(reference, options)?;
        let root = repository.document(reference.tag(), reference.digest().copied())?;
        Ok(Self { repository, root })
    }
}

impl ImageSource for RemoteSource {
    fn roots(&self) -> io::Result<Vec<Descriptor>> {
        Ok(vec![Descriptor::new(
            "",
            Digest::of(&self.root),
            self.root.len() as u64,
        )])
    }

    fn blob(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        Ok(Box::new(
            self.repository.blob(descriptor).map_err(io::Error::other)?,
        ))
    }

    fn manifest(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        if descriptor.digest == Digest::of(&self.root) {
            return Ok(Box::new(&self.root[..]));
        }
        let bytes = self.repository.document("", Some(descriptor.digest));
        Ok(Box::new(io::Cursor::new(bytes.map_err(io::Error::other)?)))
    }
}
