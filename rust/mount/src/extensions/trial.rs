//! A decoder on its own, for those who write chunks or decoders.

use crate::{Host, ModuleCache, Options};
use puzzlefs_ext::{Error, Extensions, Hooks, Terms, inspect};

/// Runs a decoder as a mount would, but with no image, and trusting whoever signed it.
pub struct TrialDecoder<H> {
    extensions: Extensions,
    host: H,
}

impl<H: Host> TrialDecoder<H> {
    /// Verifies and starts the signed module `bytes`, within the limits of `options`.
    pub fn new(bytes: &[u8], options: &Options, host: H) -> Result<Self, Error> {
        let signed = inspect(bytes)?;
        if signed.grant.hooks != Hooks::DECODE {
            return Err(Error::Rule("it is not signed as a decoder"));
        }
        let terms = Terms {
            keys: &[signed.key],
            budget: options.budget(),
            cache: &ModuleCache::new()?,
        };
        let mut extensions = Extensions::new(&[])?;
        extensions.add(&host, terms, bytes)?;
        Ok(Self { extensions, host })
    }

    /// Fills `plain` from `stored`, or gives a positive error number and logs the reason.
    pub fn decode(&self, stored: &[u8], plain: &mut [u8]) -> Result<(), i32> {
        self.extensions.decode(&self.host, 0, stored, plain)
    }
}
