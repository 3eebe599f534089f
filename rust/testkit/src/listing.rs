//! The canonical listing of a directory: a line of JSON for each name, sorted by path.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fmt::Write as _;
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, lgetxattr, llistxattr, major, minor};
use rustix::io::Errno;
use sha2::{Digest, Sha256};

/// Linux's limit on an xattr's value, and on the list of names.
const XATTR_MAX: usize = 1 << 16;

/// How much a listing says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    /// What upstream's images determine. The fixtures' listings have this form.
    Basic,
    /// Also `mtime`, `mtime_nsec` and, except for directories, `nlink`.
    Times,
}

/// Lists `dir` and all below it, without following symlinks.
///
/// Only root sees `trusted.*` xattrs and files of mode 0.
///
/// # Errors
/// The first failure, with its path.
pub fn listing(dir: impl AsRef<Path>, detail: Detail) -> io::Result<String> {
    let root = dir.as_ref().canonicalize().map_err(at(dir.as_ref()))?;
    let names = walk(&root)?;
    let mut groups = HashMap::<_, Vec<&[u8]>>::new();
    for (path, (_, stat)) in names.iter().filter(|(_, (_, stat))| !stat.is_dir()) {
        groups
            .entry((stat.dev(), stat.ino()))
            .or_default()
            .push(path);
    }
    let mut text = String::new();
    let mut buffer = vec![0; XATTR_MAX];
    for (path, (host, stat)) in &names {
        let mut fields = describe(path, host, stat, &mut buffer).map_err(at(host))?;
        let group = groups
            .get(&(stat.dev(), stat.ino()))
            .filter(|group| group.len() > 1);
        fields.push(("link_group", group.map(|group| hex(group[0]))));
        if detail == Detail::Times {
            fields.extend([
                ("mtime", Some(stat.mtime().to_string())),
                ("mtime_nsec", Some(stat.mtime_nsec().to_string())),
                ("nlink", (!stat.is_dir()).then(|| stat.nlink().to_string())),
            ]);
        }
        let members = fields
            .iter()
            .map(|(key, value)| format!("\"{key}\":{}", value.as_deref().unwrap_or("null")));
        text += &object(members);
        text.push('\n');
    }
    Ok(text)
}

/// Panics with the first line in which two listings differ.
#[track_caller]
pub fn assert_same(actual: &str, expected: &str, what: &str) {
    for (actual, expected) in actual.lines().zip(expected.lines()) {
        assert!(
            actual == expected,
            "{what}:\n  actual {actual}\nexpected {expected}"
        );
    }
    assert_eq!(
        actual.lines().count(),
        expected.lines().count(),
        "{what}: number of names"
    );
}

/// Maps each path within the tree to its path on the host and its attributes.
fn walk(root: &Path) -> io::Result<BTreeMap<Vec<u8>, (PathBuf, Metadata)>> {
    let mut names = BTreeMap::new();
    let mut pending = vec![(PathBuf::from("/"), root.to_owned())];
    while let Some((path, host)) = pending.pop() {
        let stat = host.symlink_metadata().map_err(at(&host))?;
        if stat.is_dir() {
            for entry in fs::read_dir(&host).map_err(at(&host))? {
                let name = entry.map_err(at(&host))?.file_name();
                pending.push((path.join(&name), host.join(&name)));
            }
        }
        if names
            .insert(path.as_os_str().as_bytes().to_vec(), (host, stat))
            .is_some()
        {
            return Err(io::Error::other(format!("{path:?} is listed twice")));
        }
    }
    Ok(names)
}

/// Keys and their values as JSON.
type Fields = Vec<(&'static str, Option<String>)>;

fn describe(path: &[u8], host: &Path, stat: &Metadata, buffer: &mut [u8]) -> io::Result<Fields> {
    let kind = match FileType::from_raw_mode(stat.mode()) {
        FileType::Directory => "dir",
        FileType::RegularFile => "file",
        FileType::Symlink => "symlink",
        FileType::Fifo => "fifo",
        FileType::CharacterDevice => "char",
        FileType::BlockDevice => "block",
        FileType::Socket => "socket",
        FileType::Unknown => return Err(io::Error::other("unknown file type")),
    };
    let target = stat.is_symlink().then(|| host.read_link()).transpose()?;
    let target = target.as_ref().map(|target| target.as_os_str().as_bytes());
    let device = matches!(kind, "char" | "block").then(|| stat.rdev());
    Ok(vec![
        ("path_hex", Some(hex(path))),
        ("path", Some(lossy(path))),
        ("type", Some(lossy(kind.as_bytes()))),
        ("mode", Some(format!("\"{:04o}\"", stat.mode() & 0o7777))),
        ("uid", Some(stat.uid().to_string())),
        ("gid", Some(stat.gid().to_string())),
        (
            "size",
            matches!(kind, "file" | "symlink").then(|| stat.len().to_string()),
        ),
        (
            "sha256",
            stat.is_file().then(|| sha256(host, buffer)).transpose()?,
        ),
        ("target_hex", target.map(hex)),
        ("target", target.map(lossy)),
        ("rdev_major", device.map(|device| major(device).to_string())),
        ("rdev_minor", device.map(|device| minor(device).to_string())),
        ("xattrs", Some(xattrs(host, buffer)?)),
    ])
}

fn sha256(host: &Path, buffer: &mut [u8]) -> io::Result<String> {
    let mut hash = Sha256::new();
    let mut file = File::open(host)?;
    while let length @ 1.. = file.read(buffer)? {
        hash.update(&buffer[..length]);
    }
    Ok(hex(&hash.finalize()))
}

fn xattrs(host: &Path, buffer: &mut [u8]) -> io::Result<String> {
    let length = match llistxattr(host, &mut *buffer) {
        Err(Errno::NOTSUP) => 0,
        result => result?,
    };
    let list = buffer[..length].to_vec();
    let mut names: Vec<_> = list
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty())
        .collect();
    names.sort_unstable();
    let mut members = Vec::new();
    for name in names {
        let length = lgetxattr(host, OsStr::from_bytes(name), &mut *buffer)?;
        members.push(format!("{}:{}", hex(name), hex(&buffer[..length])));
    }
    Ok(object(members.into_iter()))
}

fn object(members: impl Iterator<Item = String>) -> String {
    format!("{{{}}}", members.collect::<Vec<_>>().join(","))
}

fn hex(bytes: &[u8]) -> String {
    let mut json = String::from('"');
    for byte in bytes {
        let _ = write!(json, "{byte:02x}");
    }
    json + "\""
}

/// A JSON string of printable ASCII.
fn lossy(bytes: &[u8]) -> String {
    let json = serde_json::Value::from(String::from_utf8_lossy(bytes)).to_string();
    let mut ascii = String::new();
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => ascii.push(byte.into()),
            _ => ascii += &format!("\\u{unit:04x}"),
        }
    }
    ascii
}

fn at(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{path:?}: {error}"))
}
