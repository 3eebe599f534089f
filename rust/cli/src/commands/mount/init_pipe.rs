//! `--init-pipe`: one byte that tells a waiting program how the mount went.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::output;

/// How long the tool stays for the sake of a reader that has not opened the fifo yet.
const PATIENCE: Duration = Duration::from_secs(5);

/// The fifo, until its byte is on the way.
pub struct InitPipe(Option<PathBuf>);

impl InitPipe {
    pub fn new(path: Option<&Path>) -> Result<Self> {
        if let Some(path) = path {
            let cure = || format!("{} is not a fifo; create it with mkfifo", path.display());
            ensure!(
                path.metadata().with_context(cure)?.file_type().is_fifo(),
                cure()
            );
        }
        Ok(Self(path.map(Path::to_owned)))
    }

    /// Reports success whenever a reader comes, while this process goes on serving.
    pub fn succeed_in_background(&mut self) {
        self.send(b's');
    }

    /// Reports the outcome, unless that was done.
    pub fn finish(mut self, success: bool) {
        let sent = self.send(if success { b's' } else { b'f' });
        match sent.map(|sent| sent.recv_timeout(PATIENCE)) {
            Some(Ok(Err(error))) => output::warn(format!("cannot write to the init pipe: {error}")),
            Some(Err(_)) => output::warn("nobody read the init pipe"),
            Some(Ok(Ok(()))) | None => {}
        }
    }

    fn send(&mut self, byte: u8) -> Option<mpsc::Receiver<io::Result<()>>> {
        let path = self.0.take()?;
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || {
            let fifo = OpenOptions::new().write(true).open(path);
            sender.send(fifo.and_then(|mut fifo: File| fifo.write_all(&[byte])))
        });
        Some(receiver)
    }
}
