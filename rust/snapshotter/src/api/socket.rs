//! The Unix socket, which is root's alone.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::Mode;
use rustix::process::umask;

/// Dropping it removes its name.
pub struct Socket {
    pub listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    /// Call it before there are other threads, as it changes the umask for a moment.
    pub fn bind(path: &Path) -> Result<Self> {
        let listener =
            listen(path).with_context(|| format!("cannot listen on {}", path.display()))?;
        Ok(Self {
            listener,
            path: path.into(),
        })
    }
}

fn listen(path: &Path) -> Result<UnixListener> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    if let Ok(metadata) = path.symlink_metadata() {
        ensure!(
            metadata.file_type().is_socket(),
            "it exists, and is not a socket"
        );
        let refused = UnixStream::connect(path)
            .is_err_and(|it| it.kind() == io::ErrorKind::ConnectionRefused);
        ensure!(refused, "another program listens there");
        fs::remove_file(path)?;
    }
    let mask = umask(Mode::RWXG | Mode::RWXO);
    let listener = UnixListener::bind(path);
    umask(mask);
    let listener = listener?;
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
