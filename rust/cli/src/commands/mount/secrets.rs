//! Taking `ext_arg` values, which may be secrets, off the command line that `ps` shows.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use crate::output;

const OPTION: &[u8] = b"ext_arg=";
/// The place of `arg_start` among the fields of `/proc/self/stat` that follow the name.
const ARG_START_FIELD: usize = 45;

/// Call it once the arguments are no longer needed, in a process that stays.
pub fn hide() {
    if let Err(error) = overwrite() {
        output::warn(format_args!(
            "every user can read ext_arg with `ps`: {error}"
        ));
    }
}

/// Blanks each word from its first `ext_arg=` on, since a quoted value can hold a comma.
fn overwrite() -> io::Result<()> {
    let Ok(mut line) = fs::read("/proc/self/cmdline") else {
        return Ok(());
    };
    let mut has_secret = false;
    for word in line.split_mut(|&byte| byte == 0) {
        if let Some(at) = word.windows(OPTION.len()).position(|it| it == OPTION) {
            word[at + OPTION.len()..].fill(b'*');
            has_secret = true;
        }
    }
    if !has_secret {
        return Ok(());
    }
    let stat = fs::read("/proc/self/stat")?;
    let stat = String::from_utf8_lossy(&stat);
    let fields = stat.rsplit(')').next().unwrap_or_default();
    let start = fields.split_whitespace().nth(ARG_START_FIELD);
    let start = start.and_then(|it| it.parse().ok()).filter(|&it| it != 0);
    let start = start.ok_or_else(|| io::Error::other("/proc does not say where it is"))?;
    let memory = File::options().write(true).open("/proc/self/mem")?;
    memory.write_all_at(&line, start)
}
