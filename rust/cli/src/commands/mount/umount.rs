//! `umount`.

use std::path::PathBuf;

use anyhow::{Context, Result};

#[derive(clap::Args)]
pub struct Args {
    /// The mount point
    dir: PathBuf,
    /// Detach it now, even if it is in use
    #[arg(short, long)]
    lazy: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        puzzlefs_rootfs::mount::unmount(&self.dir, self.lazy)
            .with_context(|| format!("cannot unmount {}", self.dir.display()))
    }
}
