//! Unlisted xattrs through which the operator talks to a server, as with sysfs to the driver.
//!
//! Reading an xattr needs no open, which a policy could refuse, and works on a read-only mount.

use fuser::Errno;

use crate::Volume;

/// Tells how the image was mounted, which the mount table does not.
pub const SETTINGS_XATTR: &str = "system.puzzlefs.settings";
/// Reading it reloads the policies. Its value is empty, or else says why that failed.
pub const RELOAD_XATTR: &str = "system.puzzlefs.reload";
/// With `INDEX.OFFSET` after it, gives as much of that extension's output as there is room for.
pub const OUTPUT_XATTR: &str = "system.puzzlefs.output.";

pub enum Order {
    Settings,
    Reload,
    Output(usize, usize),
}

impl Order {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            SETTINGS_XATTR => Some(Self::Settings),
            RELOAD_XATTR => Some(Self::Reload),
            _ => {
                let (index, offset) = name.strip_prefix(OUTPUT_XATTR)?.split_once('.')?;
                Some(Self::Output(index.parse().ok()?, offset.parse().ok()?))
            }
        }
    }

    /// Gives the xattr's value. A `room` of 0 only asks for its length.
    pub fn obey(&self, volume: &Volume, settings: &[u8], room: u32) -> Result<Vec<u8>, Errno> {
        let mount = volume.mount();
        match *self {
            Self::Settings => Ok(settings.into()),
            _ if room == 0 => Err(Errno::EINVAL),
            Self::Reload => {
                let refusal = mount.reload_files().err();
                Ok(refusal.map(|it| it.to_string().into()).unwrap_or_default())
            }
            Self::Output(index, _) if index >= mount.extension_count() => Err(Errno::ENODATA),
            Self::Output(index, offset) => {
                let mut text = vec![0; room as usize];
                let len = mount.output(index, offset, &mut text);
                text.truncate(len);
                Ok(text)
            }
        }
    }
}
