//! The one way by which a signed module gets into a mount.

use super::signers::Signers;
use crate::{Host, ModuleCache, MountError, Options, ReadFile};
use core::fmt::Display;
use puzzlefs_base::{Escaped, Vec};
use puzzlefs_ext::{Budget, Error, Terms, limits};

/// What decides whether a module may run.
#[derive(Clone, Copy)]
pub(super) struct Gate<'a> {
    pub options: &'a Options,
    pub signers: &'a Signers<'a>,
    pub cache: &'a ModuleCache,
    pub host: &'a dyn Host,
}

impl Gate<'_> {
    /// Gives `start` the module `name`, and the terms on which it may run.
    pub fn admit<R>(
        &self,
        name: &dyn Display,
        bytes: &[u8],
        start: impl FnOnce(Terms<'_>, &[u8]) -> Result<R, Error>,
    ) -> Result<R, MountError> {
        let key = self.signers.admit(name, bytes)?;
        let terms = Terms {
            keys: key.as_slice(),
            budget: self.options.budget(),
            cache: self.cache,
        };
        start(terms, bytes).map_err(|error| refused(name, &error))
    }
}

/// Reads a file that `ext=` names.
pub(super) fn read(read_file: &mut ReadFile<'_>, path: &[u8]) -> Result<Vec<u8>, MountError> {
    read_file(path, limits::MODULE_SIZE).map_err(|errno| {
        MountError::refused(
            errno.0,
            format_args!("extension {}: {errno}", Escaped(path)),
        )
    })
}

pub(super) fn refused(name: &dyn Display, error: &Error) -> MountError {
    MountError::refused(error.errno(), format_args!("extension {name}: {error}"))
}

impl Options {
    /// The limits that the mounter sets on each extension.
    pub fn budget(&self) -> Budget {
        // Both were bounded when they were parsed.
        let narrow = |value| u32::try_from(value).unwrap_or(u32::MAX);
        Budget {
            fuel: self.fuel.unwrap_or(limits::DEFAULT_FUEL),
            memory_pages: narrow(self.memory.unwrap_or(limits::DEFAULT_MEMORY) >> 16),
            deadline_ms: narrow(self.deadline_ms.unwrap_or(limits::DEFAULT_DEADLINE_MS)),
        }
    }
}
