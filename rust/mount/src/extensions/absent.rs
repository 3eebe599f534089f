//! What stands in for extensions when the feature `extensions` is off.

use crate::{Host, MountError, Operation, Options, Purpose, ReadFile, Request, Sources, Status};
use puzzlefs_base::OutOfMemory;
use puzzlefs_ext::{Inodes, errno};
use puzzlefs_image::{DecodeError, Digest, Image};

/// Holds nothing, as this build has no extensions.
pub struct ModuleCache(());

impl ModuleCache {
    /// An empty cache.
    pub fn new() -> Result<Self, OutOfMemory> {
        Ok(Self(()))
    }
}

pub(crate) fn load<S>(
    _: &Options,
    _: Purpose,
    _: &dyn Host,
    image: &mut Image,
    _: &mut Sources<'_, S>,
    _: Option<&dyn puzzlefs_image::Cipher>,
) -> Result<Option<Loaded>, MountError> {
    if image.extensions().iter().any(|it| it.required) {
        let reason = format_args!("{}", crate::NO_EXTENSIONS);
        return Err(MountError::refused(errno::EOPNOTSUPP, reason));
    }
    Ok(None)
}

/// There is no such value.
pub(crate) enum Loaded {}

macro_rules! never_called {
    ($($name:ident($($param:ty),*) -> $result:ty;)*) => {
        impl Loaded {
            $(pub fn $name(&self, $(_: $param),*) -> $result {
                match *self {}
            })*
        }
    };
}

never_called! {
    has_policy() -> bool;
    can_wait() -> bool;
    asks_about(Operation) -> bool;
    reload(&dyn Host, &Image, &mut ReadFile<'_>, &ModuleCache) -> Result<(), MountError>;
    authorize(&dyn Host, usize, &dyn Request, &dyn Inodes) -> Result<(), i32>;
    decode_chunk(&dyn Host, &Digest, &[u8], &mut [u8]) -> Result<usize, DecodeError>;
    run_timers(&dyn Host) -> ();
    count() -> usize;
    status(usize) -> Option<Status>;
    output(usize, usize, &mut [u8]) -> usize;
    kill(&dyn Host) -> ();
    unmount(&dyn Host) -> ();
}
