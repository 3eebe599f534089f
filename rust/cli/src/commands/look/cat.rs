//! `cat`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result, ensure};
use puzzlefs_image::FileType;
use puzzlefs_store::ImageRef;

use super::show;
use crate::open::{self, Contents};
use crate::output::{self, Text};

/// Print files of an image
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  puzzlefs cat ./images:v1 /etc/os-release")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// Files in the image; symlinks are followed inside it
    #[arg(required = true)]
    paths: Vec<OsString>,
    #[command(flatten)]
    trust: open::Trust,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let contents = self.trust.open(&self.image)?;
        let mut out = output::stdout();
        for path in self.paths.iter().map(|path| path.as_bytes()) {
            print(&contents, path, &mut out)
                .with_context(|| format!("{} in {}", Text(path), self.image))?;
        }
        Ok(out.flush()?)
    }
}

fn print(contents: &Contents, path: &[u8], out: &mut impl Write) -> Result<()> {
    let inode = contents.image().resolve(path)?;
    let kind = inode.kind();
    ensure!(
        kind == FileType::File,
        "not a regular file (its type is {})",
        show::kind(kind).0
    );
    for extent in inode.pieces() {
        out.write_all(extent.slice(&contents.chunk(&extent.chunk)?)?)?;
    }
    Ok(())
}
