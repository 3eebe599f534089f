//! The files that `generate` hooks make.

use crate::Fault;
use crate::limits;
use puzzlefs_base::Vec;

/// A regular file that an extension made.
#[derive(Debug, PartialEq, Eq)]
pub struct Generated {
    /// Where it goes in the image.
    pub path: Vec<u8>,
    /// Its permissions, at most `0o777`.
    pub permissions: u16,
    /// Its owner.
    pub uid: u32,
    /// Its group.
    pub gid: u32,
    /// Its contents.
    pub data: Vec<u8>,
}

/// The generated files of one mount, within their limits.
#[derive(Default)]
pub(super) struct Harvest {
    pub files: Vec<Generated>,
    size: usize,
    /// Whether the running hook has made the last file, and so may write to it.
    pub open: bool,
}

impl Harvest {
    pub fn create(&mut self, path: &[u8], mode: u32, uid: u32, gid: u32) -> Result<(), Fault> {
        let Ok(permissions @ ..=0o777) = u16::try_from(mode) else {
            return Err(Fault::Misuse(
                "a generated file's mode must be at most 0777",
            ));
        };
        if uid == u32::MAX || gid == u32::MAX {
            return Err(Fault::Misuse("a generated file's owner cannot be -1"));
        }
        if self.files.len() >= limits::GENERATED_FILES {
            return Err(Fault::Misuse("a mount can have 256 generated files"));
        }
        self.files.push(Generated {
            path: Vec::from_slice(path)?,
            permissions,
            uid,
            gid,
            data: Vec::new(),
        })?;
        self.open = true;
        Ok(())
    }

    pub fn write(&mut self, data: &[u8]) -> Result<(), Fault> {
        let file = self.files.last_mut().filter(|_| self.open);
        let file = file.ok_or(Fault::Misuse("file_write came before file_create"))?;
        self.size = self.size.saturating_add(data.len());
        if self.size > limits::GENERATED_SIZE {
            return Err(Fault::Misuse("a mount can have 4 MiB of generated files"));
        }
        Ok(file.data.extend_from_slice(data)?)
    }
}
