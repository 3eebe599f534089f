//! `extract`.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use puzzlefs_rootfs::extract::{Observer, extract};
use puzzlefs_store::ImageRef;
use rustix::fs::Mode;
use rustix::process::umask;

use crate::output::{self, Text};
use crate::{open, progress};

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
        let bar = progress::bytes("Extracting", Some(contents.image().totals().bytes));
        umask(umask(Mode::empty()) - Mode::RWXU);
        let left_out = extract(&contents, &self.dir, &Terminal { bar, verbose })
            .with_context(|| format!("cannot extract to {}", self.dir.display()))?;
        ensure!(
            left_out == 0,
            "the files named above were left out ({left_out}); for unreadable data, see `puzzlefs verify {}`",
            self.image
        );
        Ok(())
    }
}

struct Terminal {
    bar: ProgressBar,
    verbose: bool,
}

impl Observer for Terminal {
    fn making(&self, path: &[u8]) {
        if self.verbose {
            self.bar
                .suspend(|| output::note(format_args!("extracting {}", Text(path))));
        }
    }

    fn wrote(&self, bytes: u64) {
        self.bar.inc(bytes);
    }

    fn warn(&self, message: fmt::Arguments<'_>) {
        self.bar.suspend(|| output::warn(message));
    }
}
