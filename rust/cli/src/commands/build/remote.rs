//! An image in a registry as the source of a build.

use std::io::{self, Read};

use anyhow::Result;
use puzzlefs_builder::ImageSource;
use puzzlefs_registry::{Fetched, Repository};
use puzzlefs_store::{Descriptor, Platform};

use crate::commands::registry::{Connection, CosignFlag};

pub struct Remote {
    repository: Repository,
    manifest: Fetched,
}

impl Remote {
    /// Fetches the manifest for the platform, which by default is this machine's.
    pub fn connect(
        name: &str,
        connection: &Connection,
        cosign: &CosignFlag,
        platform: Option<Platform>,
    ) -> Result<Self> {
        let options = connection.options()?;
        let repository = Repository::new(&cosign.admit(name, &options)?.reference, &options)?;
        let manifest = repository.manifest(&platform.unwrap_or_else(Platform::host))?;
        Ok(Self {
            repository,
            manifest,
        })
    }
}

impl ImageSource for Remote {
    fn roots(&self) -> io::Result<Vec<Descriptor>> {
        Ok(vec![self.manifest.descriptor.clone()])
    }

    fn blob(&self, descriptor: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        let reader = self.repository.blob(descriptor).map_err(io::Error::other)?;
        Ok(Box::new(reader))
    }

    fn manifest(&self, _: &Descriptor) -> io::Result<Box<dyn Read + '_>> {
        Ok(Box::new(&self.manifest.bytes[..]))
    }
}
