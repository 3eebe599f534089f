//! The flag with which a command demands a signature by cosign.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use puzzlefs_registry::{Admitted, Cosign, Options};

#[derive(clap::Args)]
#[group(id = "cosign")]
pub struct Flag {
    /// Take an image from a registry only if cosign signed it with this public key; may repeat
    #[arg(long, value_name = "FILE")]
    cosign_key: Vec<PathBuf>,
}

impl Flag {
    pub fn keys(&self) -> Result<Cosign> {
        Ok(Cosign::read(&self.cosign_key)?)
    }

    /// Resolves the name of an image, and checks its signature if one is demanded.
    pub fn admit(&self, name: &str, options: &Options) -> Result<Admitted> {
        let reference = options.resolve(name)?;
        let admitted = self.keys()?.admit(&reference, options);
        admitted.with_context(|| format!("cannot trust {reference}"))
    }

    /// Fails if the flag was given, and would check nothing.
    pub fn needs_registry(&self, is_in_registry: bool) -> Result<()> {
        ensure!(
            is_in_registry || self.cosign_key.is_empty(),
            "--cosign-key checks only an image that comes from a registry; \
             for one in a directory, use `puzzlefs sign` and -o image_key="
        );
        Ok(())
    }
}
