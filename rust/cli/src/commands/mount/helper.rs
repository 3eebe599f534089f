//! `mount.puzzlefs`, which mount(8) runs for `-t puzzlefs` and for lines of `/etc/fstab`.
//!
//! It makes the system calls itself and never runs mount(8), which would run it again.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use puzzlefs_rootfs::mount::{Plan, check_remount, options, remount};
use rustix::mount::MountFlags;

use super::detach;

const NAME: &str = "mount.puzzlefs";
/// mount(8) looks for this one to remount what the mount table shows as `fuse.puzzlefs`.
const FUSE_NAME: &str = "mount.fuse.puzzlefs";

/// Mount a PuzzleFS image for mount(8)
#[derive(Parser)]
#[command(name = NAME, version)]
pub struct Helper {
    /// DIR:TAG, or `none` if the options name the image
    source: OsString,
    /// Where to mount it
    dir: PathBuf,
    /// Mount options, joined by commas
    #[arg(short)]
    options: Vec<OsString>,
    /// Check the options, and mount nothing
    #[arg(short)]
    fake: bool,
    /// Not supported
    #[arg(short = 'N')]
    namespace: Option<OsString>,
    /// Ignored
    #[arg(short = 't')]
    kind: Option<OsString>,
    /// Ignored, as are -n and -v
    #[arg(short, short_aliases = ['n', 'v'], action = clap::ArgAction::Count)]
    sloppy: u8,
}

impl Helper {
    /// The status by which mount(8) reports a failed mount.
    pub const FAILURE: u8 = 32;

    /// Whether the program was started under the helper's name.
    pub fn is_called() -> bool {
        std::env::args_os().next().is_some_and(|name| {
            [NAME, FUSE_NAME]
                .iter()
                .any(|it| Path::new(&name).ends_with(it))
        })
    }

    pub fn run(self) -> Result<()> {
        self.mount().with_context(|| {
            format!(
                "cannot mount {} on {}",
                self.source.display(),
                self.dir.display()
            )
        })
    }

    fn mount(&self) -> Result<()> {
        ensure!(self.namespace.is_none(), "-N is not supported; use nsenter");
        let options = options::parse(&self.options)?;
        if options.remount {
            let act = if self.fake { check_remount } else { remount };
            return act(&self.dir, &options);
        }
        // mount(8) has added `nosuid` and `nodev` wherever its own defaults call for them.
        let defaults = MountFlags::empty();
        let plan = Plan::new(self.source.clone(), &self.dir, options, defaults)?;
        if self.fake {
            Ok(())
        } else {
            detach::mount(&plan)
        }
    }
}
