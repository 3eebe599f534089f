//! `--ext-report`: under FUSE, what `/sys/fs/puzzlefs` shows for the driver.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result};
use puzzlefs_fuse::Volume;

pub struct Report(File);

impl Report {
    /// Only its owner can read a new report, as it may tell what other users opened.
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(path);
        file.map(Self)
            .with_context(|| format!("cannot create {}", path.display()))
    }

    /// Replaces the file's text with each extension's status line, followed by its output.
    pub fn write(&self, volume: &Volume) -> io::Result<()> {
        let mount = volume.mount();
        let mut text = Vec::new();
        let mut buffer = [0; 4096];
        for (index, status) in (0..).map_while(|index| Some((index, mount.status(index)?))) {
            writeln!(text, "{}", status.to_string().trim_end())?;
            let start = text.len();
            while let length @ 1.. = mount.output(index, text.len() - start, &mut buffer) {
                text.extend(&buffer[..length]);
            }
        }
        self.0.write_all_at(&text, 0)?;
        self.0.set_len(text.len() as u64)
    }
}
