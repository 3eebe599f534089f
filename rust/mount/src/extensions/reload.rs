//! Replacing the policies of a live mount with what their files hold now.

use super::files::Tree;
use super::gate::{self, Gate, refused};
use super::signers::Signers;
use crate::{Host, ModuleCache, MountError, Options, ReadFile};
use puzzlefs_base::{Escaped, Mutex, Vec, mutex};
use puzzlefs_ext::Extensions;
use puzzlefs_image::Image;

/// The mount's options. Their lock makes reloads take turns.
pub(super) struct Reloader(Mutex<Options>);

impl Reloader {
    #[inline(never)]
    pub fn new(options: &Options) -> Result<Self, MountError> {
        Ok(Self(mutex!(options.without_source()?)?))
    }

    /// No policy is replaced until the successors of all have started.
    pub fn run(
        &self,
        extensions: &Extensions,
        host: &dyn Host,
        image: &Image,
        read_file: &mut ReadFile<'_>,
        cache: &ModuleCache,
    ) -> Result<(), MountError> {
        let options = &*self.0.lock();
        let gate = Gate {
            options,
            signers: &Signers::load(options, host, read_file)?,
            cache,
            host,
        };
        // Those of `ext=` come after the image's own.
        let indices = extensions.count().saturating_sub(options.files.len())..extensions.count();
        let files = indices.zip(options.extension_files());
        let mut policies = files.filter(|&(index, _)| extensions.is_policy(index));
        let mut successors = Vec::with_capacity(options.files.len())?;
        let mut outcome = policies.try_for_each(|(index, path)| {
            let bytes = gate::read(read_file, path)?;
            let successor = gate.admit(&Escaped(path), &bytes, |terms, bytes| {
                extensions.prepare(host, terms, index, bytes, &Tree(image))
            })?;
            Ok(successors.push((path, successor))?)
        });
        if outcome.is_ok() && successors.is_empty() {
            return Err(MountError::nothing_to_reload());
        }
        for (path, successor) in successors {
            if outcome.is_err() {
                extensions.abandon(host, successor);
                continue;
            }
            let name = Escaped(path);
            match extensions.replace(host, successor) {
                Ok(()) => host.log(format_args!("extension {name}: reloaded")),
                Err(error) => outcome = Err(refused(&name, &error)),
            }
        }
        outcome
    }
}
