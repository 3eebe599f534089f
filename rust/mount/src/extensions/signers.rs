//! Whose modules a mount takes: those of its `ext_key`s and their delegates, unless revoked.

use crate::trust::Trust;
use crate::{Host, MountError, Options, ReadFile};
use core::fmt::Display;
use puzzlefs_ext::{delegation, signer};
use puzzlefs_trust::{Key, Refusal, Uses};

pub(super) struct Signers<'a> {
    keys: &'a [Key],
    trust: Trust,
}

impl<'a> Signers<'a> {
    /// Reads the trust files as they are now.
    pub fn load(
        options: &'a Options,
        host: &dyn Host,
        read_file: &mut ReadFile<'_>,
    ) -> Result<Self, MountError> {
        Ok(Self {
            keys: &options.keys,
            trust: Trust::load(options, host, read_file)?,
        })
    }

    /// The key that the module `name` claims to be signed by, if that may sign. `None` if it
    /// claims none, or one that leads to no `ext_key`. The signature itself is not checked here.
    #[inline(never)]
    pub fn admit(&self, name: &dyn Display, module: &[u8]) -> Result<Option<Key>, MountError> {
        let Ok(key) = signer(module) else {
            return Ok(None);
        };
        let judge = self.trust.judge(self.keys);
        match judge.admit_signer(key, delegation(module), Uses::Extensions) {
            Ok(()) => Ok(Some(*key)),
            Err(Refusal::UnknownKey(_)) => Ok(None),
            Err(refusal) => Err(MountError::refused(
                refusal.errno(),
                format_args!("extension {name}: {refusal}"),
            )),
        }
    }
}
