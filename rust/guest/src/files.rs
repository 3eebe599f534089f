//! Files, for the `generate` hook.

use crate::{Errno, sys};

/// Reads the image's file `path` from `offset` into `buffer`.
///
/// Gives the number of bytes from `offset` to the file's end, which may be more than were read.
pub fn read_file(path: &[u8], offset: u64, buffer: &mut [u8]) -> Result<u64, Errno> {
    let (to, room) = (buffer.as_mut_ptr(), buffer.len());
    // SAFETY: the host writes within the room.
    let result = unsafe { sys::file_read(path.as_ptr(), path.len(), offset, to, room) };
    u64::try_from(result).map_err(|_| Errno(-result as i32))
}

/// A generated file while it is written.
pub struct File(());

impl File {
    /// Makes the file `path`, with the permissions `mode` and the owner `(uid, gid)`, and lets
    /// `fill` write it. Calls must not nest. A mode above `0o777` fails the mount.
    pub fn create<T>(
        path: &[u8],
        mode: u32,
        (uid, gid): (u32, u32),
        fill: impl FnOnce(&mut Self) -> T,
    ) -> T {
        sys::file_create(path.as_ptr(), path.len(), mode, uid, gid);
        fill(&mut Self(()))
    }

    /// Appends `data`. Too much of it fails the mount.
    pub fn write(&mut self, data: &[u8]) {
        sys::file_write(data.as_ptr(), data.len());
    }
}
