//! `ext reload` and `ext output`, which act on live mounts.

use std::collections::HashSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use puzzlefs_ext::limits::{OUTPUT_SIZE, STRING_LEN};
use puzzlefs_rootfs::log::log;
use puzzlefs_rootfs::mount::Running;

use crate::output;

#[derive(clap::Args)]
pub struct Mounts {
    /// Mount points
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
}

impl Mounts {
    /// One mount's failure does not keep the others on their old policy.
    pub fn reload(&self) -> Result<()> {
        let reload = |dir: &PathBuf| {
            let reloaded = Running::at(dir).and_then(|mount| mount.reload());
            let error = reloaded.err()?;
            Some(format!("cannot reload {}: {error:#}", dir.display()))
        };
        let failures: Vec<_> = self.dirs.iter().filter_map(reload).collect();
        ensure!(failures.is_empty(), "{}", failures.join("; "));
        Ok(())
    }

    /// The layers of one container look up the same directories, so a line that an earlier mount
    /// had is left out.
    pub fn print_output(&self) -> Result<()> {
        let (mut out, mut printed) = (output::stdout(), HashSet::<Vec<u8>>::new());
        for dir in &self.dirs {
            let text = output_of(dir)
                .with_context(|| format!("cannot read the output of {}", dir.display()))?;
            let lines = text.split_inclusive(|&byte| byte == b'\n');
            for line in lines.clone().filter(|line| !printed.contains(*line)) {
                // An editor would drop that space, so readers of a record do too.
                match line.strip_suffix(b" \n") {
                    Some(start) => out.write_all(&[start, b"\\x20\n"].concat())?,
                    None => out.write_all(line)?,
                }
            }
            printed.extend(lines.map(Vec::from));
        }
        Ok(out.flush()?)
    }
}

fn output_of(dir: &Path) -> Result<Vec<u8>> {
    let (mount, mut all) = (Running::at(dir)?, Vec::new());
    while let Some(text) = mount.output(all.len())? {
        if text.len() + STRING_LEN > OUTPUT_SIZE {
            let dir = dir.display();
            log(format_args!(
                "Warning: an output of {dir} is full, so lines may be missing"
            ));
        }
        all.push(text);
    }
    ensure!(!all.is_empty(), "the mount has no extension");
    Ok(all.concat())
}
