//! Seeded random trees.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use rustix::fs::{AtFlags, CWD, FileType, Mode, Timespec, Timestamps, XattrFlags};

const NAMES: usize = 200;
/// Keeps paths well below `PATH_MAX`, wherever the tree is mounted.
const LONGEST_PARENT: usize = 2000;
/// Sizes at the edges of pages and chunks.
const EDGES: [usize; 10] = [
    0, 1, 4095, 4096, 4097, 16_384, 65_536, 262_143, 262_144, 262_145,
];

/// Fills `dir`, which is created if need be, with about 200 names and a few megabytes.
///
/// The tree has files of awkward sizes and repeated content, odd names, symlinks, hard links,
/// fifos, sockets, xattrs and times. Made by root it also has devices, other owners, all mode bits,
/// ACLs and capabilities. One seed and one user always give the same tree.
///
/// # Errors
/// The first failure. The file system must support xattrs and ACLs.
pub fn random_tree(seed: u64, dir: impl AsRef<Path>) -> io::Result<()> {
    let dir = dir.as_ref();
    fs::create_dir_all(dir)?;
    let mut tree = Tree {
        rng: Rng::with_seed(seed),
        privileged: rustix::process::geteuid().is_root(),
        root: dir,
        dirs: vec![PathBuf::new()],
        others: Vec::new(),
        last_content: Vec::new(),
    };
    for _ in 0..NAMES {
        tree.add_name()?;
    }
    // Attributes come last, since adding names changes times and inherits ACLs.
    for path in [tree.others.clone(), tree.dirs.clone()].concat() {
        tree.decorate(&dir.join(path))?;
    }
    Ok(())
}

struct Tree<'a> {
    rng: Rng,
    privileged: bool,
    root: &'a Path,
    dirs: Vec<PathBuf>,
    others: Vec<PathBuf>,
    last_content: Vec<u8>,
}

impl Tree<'_> {
    fn add_name(&mut self) -> io::Result<()> {
        let name = self.name();
        let path = self.dirs[self.rng.usize(..self.dirs.len())].join(name);
        let host = self.root.join(&path);
        if host.symlink_metadata().is_ok() {
            return Ok(());
        }
        match self.rng.u32(..20) {
            0..3 if path.as_os_str().len() < LONGEST_PARENT => {
                self.dirs.push(path);
                return fs::create_dir(host);
            }
            3..5 if !self.others.is_empty() => {
                let original = &self.others[self.rng.usize(..self.others.len())];
                return fs::hard_link(self.root.join(original), host);
            }
            5..7 => symlink(self.target(), host)?,
            7 => self.special(&host)?,
            _ => fs::write(host, self.content())?,
        }
        self.others.push(path);
        Ok(())
    }

    fn name(&mut self) -> OsString {
        const ODD: [&str; 8] = [
            "-",
            " ",
            "...",
            "a\nb",
            "\x1b[2J",
            "caf\u{e9}",
            "\\\"",
            "a:b,c",
        ];
        let rng = &mut self.rng;
        OsString::from_vec(match rng.u32(..20) {
            0 => ODD[rng.usize(..ODD.len())].into(),
            1 => vec![rng.lowercase() as u8; 255],
            2 => (0..8).map(|_| rng.u8(b'0'..)).collect(),
            _ => (0..rng.usize(1..12))
                .map(|_| rng.alphanumeric() as u8)
                .collect(),
        })
    }

    fn target(&mut self) -> PathBuf {
        match self.rng.u32(..5) {
            0 => Path::new("/nowhere").join(self.name()),
            1 => Path::new("..").join(self.name()),
            2 => "x/".repeat(self.rng.usize(1..2048)).into(),
            _ => self.name().into(),
        }
    }

    fn special(&mut self, host: &Path) -> io::Result<()> {
        use FileType::{BlockDevice, CharacterDevice, Fifo, Socket};
        let kinds = if self.privileged { 4 } else { 2 };
        let kind = [Fifo, Socket, CharacterDevice, BlockDevice][self.rng.usize(..kinds)];
        let device = rustix::fs::makedev(self.rng.u32(1..1 << 12), self.rng.u32(..1 << 20));
        Ok(rustix::fs::mknodat(CWD, host, kind, Mode::RUSR, device)?)
    }

    fn content(&mut self) -> &[u8] {
        let rng = &mut self.rng;
        let size = match rng.u32(..40) {
            0..4 => return &self.last_content,
            4..8 => EDGES[rng.usize(..EDGES.len())],
            8 => rng.usize(..1 << 20),
            _ => rng.usize(..6000),
        };
        self.last_content = vec![0; size];
        for run in self.last_content.chunks_mut(rng.usize(1000..200_000)) {
            match rng.u32(..4) {
                0 => {}
                1 => rng.fill(run),
                _ => run.fill_with(|| rng.u8(b'a'..b'e')),
            }
        }
        &self.last_content
    }

    fn decorate(&mut self, host: &Path) -> io::Result<()> {
        let kind = host.symlink_metadata()?.file_type();
        if self.privileged && self.rng.bool() {
            lchown(host, Some(self.id()), Some(self.id()))?;
        }
        if !kind.is_symlink() {
            // The owner can always list and remove the tree.
            let owner = if self.privileged { 0 } else { 0o700 };
            let bits = if self.privileged { 0o7777 } else { 0o777 };
            fs::set_permissions(host, Permissions::from_mode(self.rng.u32(..=bits) | owner))?;
        }
        let xattrs = [
            ("user.one", kind.is_file() || kind.is_dir()),
            ("user.another", kind.is_file() || kind.is_dir()),
            ("trusted.secret", self.privileged),
            ("security.capability", self.privileged && kind.is_file()),
            (
                "system.posix_acl_access",
                self.privileged && !kind.is_symlink(),
            ),
            ("system.posix_acl_default", self.privileged && kind.is_dir()),
        ];
        for (name, allowed) in xattrs {
            if allowed && self.rng.u32(..8) == 0 {
                rustix::fs::lsetxattr(host, name, &self.xattr_value(name), XattrFlags::empty())?;
            }
        }
        let time = Timespec {
            tv_sec: self.rng.i64(0..1 << 32),
            tv_nsec: self.rng.i64(0..1_000_000_000),
        };
        let times = Timestamps {
            last_access: time,
            last_modification: time,
        };
        Ok(rustix::fs::utimensat(
            CWD,
            host,
            &times,
            AtFlags::SYMLINK_NOFOLLOW,
        )?)
    }

    fn id(&mut self) -> u32 {
        [1, 1000, 65_534, 100_000, u32::MAX - 1][self.rng.usize(..5)]
    }

    fn xattr_value(&mut self, name: &str) -> Vec<u8> {
        let words = if name == "security.capability" {
            // Revision 2, with some permitted capabilities.
            vec![0x0200_0001, self.rng.u32(1..), 0, 0, 0]
        } else if name.starts_with("system.") {
            // Version 2, then the owner, a named user, the group, the mask and the others.
            let mut words = vec![2];
            for (tag, id) in [(1, !0), (2, self.id()), (4, !0), (0x10, !0), (0x20, !0)] {
                words.extend([tag | self.rng.u32(..8) << 16, id]);
            }
            words
        } else {
            return (0..self.rng.usize(..200))
                .map(|_| self.rng.u8(..))
                .collect();
        };
        words.into_iter().flat_map(u32::to_le_bytes).collect()
    }
}
