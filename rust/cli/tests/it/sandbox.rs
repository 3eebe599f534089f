//! A scratch directory in which a test can mount, and that leaves nothing behind.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sched::{CloneFlags, unshare};
use rustix::mount::{MountPropagationFlags, UnmountFlags, mount_bind, mount_change, unmount};
use tempfile::TempDir;

use crate::common::{BINARY, Run, puzzlefs};

/// A user and group that own nothing.
pub const NOBODY: u32 = 65_534;

/// For root, the calling thread and its children also get a mount namespace of their own.
pub struct Sandbox {
    dir: TempDir,
    covered: Vec<PathBuf>,
}

impl Sandbox {
    /// The directory starts with an empty `mnt`.
    pub fn new() -> Self {
        if rustix::process::geteuid().is_root() {
            unshare(CloneFlags::CLONE_NEWNS).expect("a mount namespace");
            let private = MountPropagationFlags::PRIVATE | MountPropagationFlags::REC;
            mount_change("/", private).unwrap();
        }
        let dir = TempDir::new().unwrap();
        fs::set_permissions(&dir, Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(dir.path().join("mnt")).unwrap();
        Self {
            dir,
            covered: Vec::new(),
        }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Writes a file, and the directories above it.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// `puzzlefs` with arguments that are split at spaces, to be run in the directory.
    pub fn run(&self, args: &str) -> Command {
        puzzlefs(&self.dir, &args.split(' ').collect::<Vec<_>>())
    }

    /// Like [`run`](Self::run), as [`NOBODY`], who may be unable to reach the checkout.
    pub fn run_as_nobody(&self, args: &str) -> Command {
        let copy = self.path("puzzlefs");
        if !copy.exists() {
            // In a process of its own: a file that this one has open for writing cannot be run.
            Command::new("cp").arg(BINARY).arg(&copy).succeeds();
        }
        let mut command = Command::new(copy);
        command
            .args(args.split(' '))
            .current_dir(&self.dir)
            .uid(NOBODY)
            .gid(NOBODY);
        command
    }

    /// A shell command, to be run in the directory.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command
            .args(["-ec", script])
            .env("PUZZLEFS", BINARY)
            .current_dir(&self.dir);
        command
    }

    /// Shows `name` in place of a path of the system, in this namespace only.
    pub fn cover(&mut self, system: &str, name: &str) {
        mount_bind(self.path(name), system).expect("this test needs root");
        self.covered.push(system.into());
    }

    /// The lines of the mount table for all that is mounted in the directory.
    pub fn mounts(&self) -> Vec<String> {
        let table = fs::read("/proc/thread-self/mounts").unwrap();
        let inside = |line: &&str| Path::new(point(line)).starts_with(&self.dir);
        String::from_utf8_lossy(&table)
            .lines()
            .filter(inside)
            .map(Into::into)
            .collect()
    }
}

fn point(line: &str) -> &str {
    line.split(' ').nth(1).unwrap_or_default()
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        for point in &self.covered {
            let _ = unmount(point, UnmountFlags::DETACH);
        }
        for line in self.mounts().iter().rev() {
            let point = point(line).replace(r"\040", " ");
            if unmount(&point, UnmountFlags::DETACH).is_err() {
                let _ = puzzlefs("/", &["umount", "--lazy", &point]).output();
            }
        }
    }
}

/// Bytes that no other `seed` shares a chunk with.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// The blob of an image directory that holds `bytes`.
pub fn blob_with(store: &Path, bytes: &[u8]) -> PathBuf {
    let blobs = fs::read_dir(store.join("blobs/sha256")).unwrap();
    let mut paths = blobs.map(|entry| entry.unwrap().path());
    let holds = |path: &PathBuf| {
        fs::read(path)
            .unwrap()
            .windows(bytes.len())
            .any(|it| it == bytes)
    };
    paths.find(holds).expect("a blob with those bytes")
}
