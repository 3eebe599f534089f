//! `extract`.
//!
//! Nothing outside the destination can be touched, because no path is ever handed to the kernel.
//! Each call gets an open directory and one name, and follows no symlink. A name that exists is
//! removed first, never opened, since it could be a hard link to a file elsewhere.

mod attributes;
mod cursor;
mod losses;
mod tree;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use puzzlefs_store::ImageRef;

use crate::open;
use tree::Extraction;

/// Write an image's files to a directory
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  puzzlefs extract ./images:v1 ./rootfs")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// The destination, which is created if need be
    dir: PathBuf,
    /// Name each path on standard error, as RUST_LOG=info also does
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    trust: open::Trust,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let contents = self.trust.open(&self.image)?;
        let level = std::env::var("RUST_LOG").unwrap_or_default().to_lowercase();
        let verbose = self.verbose
            || ["info", "debug", "trace"]
                .iter()
                .any(|it| level.contains(it));
        let unreadable = Extraction::run(&contents, &self.dir, verbose)
            .with_context(|| format!("cannot extract to {}", self.dir.display()))?;
        ensure!(
            unreadable == 0,
            "files with unreadable data were left out ({unreadable}); see `puzzlefs verify {}`",
            self.image
        );
        Ok(())
    }
}
