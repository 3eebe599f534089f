//! Building into a temporary store, and reading the result back.

use std::{path::Path, process::Command, sync::Mutex};

use puzzlefs_base::Escaped;
use puzzlefs_builder::{Built, Filter, Observer, Options, Source, build_filtered};
use puzzlefs_host::{DirStore, Reader, sha256};
use puzzlefs_image::{Attributes, Checks, FileType, Inode, Selector};
use puzzlefs_store::{ImageRef, Manifest, Store, from_json};
use tempfile::{TempDir, tempdir};

use crate::archive::{Tar, write_oci};

#[derive(Default)]
pub struct Warnings(pub Mutex<Vec<String>>);

impl Observer for Warnings {
    fn warn(&self, message: &str) {
        self.0.lock().unwrap().push(message.to_owned());
    }
}

pub struct Output {
    pub name: ImageRef,
    pub built: Built,
    pub reader: Reader,
    pub warnings: Vec<String>,
    _dir: TempDir,
}

pub fn try_build(source: Source<'_>, options: &Options<'_>) -> Result<Output, String> {
    try_filtered(source, &Filter::default(), options)
}

pub fn try_filtered(
    source: Source<'_>,
    filter: &Filter,
    options: &Options<'_>,
) -> Result<Output, String> {
    let (dir, warnings) = (tempdir().unwrap(), Warnings::default());
    let name = ImageRef {
        dir: dir.path().into(),
        tag: "test".into(),
    };
    let options = Options {
        observer: &warnings,
        ..options.clone()
    };
    let built =
        build_filtered(source, filter, &name, &options).map_err(|error| error.to_string())?;
    Ok(Output {
        reader: open(&name),
        name,
        built,
        warnings: warnings.0.into_inner().unwrap(),
        _dir: dir,
    })
}

pub fn open(name: &ImageRef) -> Reader {
    let store = DirStore::open(&name.dir).unwrap();
    Reader::open_image(store, Selector::Tag(name.tag.as_bytes()), Checks::Sha256).unwrap()
}

pub fn stream(bytes: &[u8]) -> Source<'_> {
    Source::Stream(Box::new(bytes))
}

pub fn from_bytes(bytes: &[u8]) -> Result<Output, String> {
    try_build(stream(bytes), &Options::default())
}

pub fn from_tar(tar: Tar) -> Output {
    from_bytes(&tar.end()).unwrap()
}

/// Builds from a source as the command line names it.
pub fn from_name(prefix: &str, path: impl AsRef<Path>) -> Result<Output, String> {
    let name = format!("{prefix}{}", path.as_ref().display());
    try_build(Source::parse(name.as_ref()), &Options::default())
}

pub fn from_path(path: impl AsRef<Path>) -> Output {
    from_name("", path).unwrap()
}

pub fn from_layers<const N: usize>(layers: [Tar; N]) -> Result<Output, String> {
    let dir = tempdir().unwrap();
    write_oci(dir.path(), "amd64", &layers.map(Tar::end));
    from_name("oci:", dir.path())
}

#[track_caller]
pub fn assert_fails(result: Result<Output, String>, expected: &str) {
    let message = result
        .err()
        .unwrap_or_else(|| panic!("no error like {expected:?}"));
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

/// Runs a shell script, which must succeed.
#[track_caller]
pub fn shell(dir: impl AsRef<Path>, script: &str) -> Vec<u8> {
    let output = Command::new("sh")
        .args(["-ec", script])
        .current_dir(dir)
        .output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script}: {stderr}");
    output.stdout
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

impl Output {
    #[track_caller]
    pub fn inode(&self, path: &str) -> Inode<'_> {
        self.reader
            .image()
            .resolve_no_follow(path.as_bytes())
            .unwrap()
    }

    #[track_caller]
    pub fn stat(&self, path: &str) -> Attributes {
        self.inode(path).attributes()
    }

    pub fn content(&self, inode: Inode<'_>) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.reader.copy_to(inode, &mut bytes).unwrap();
        bytes
    }

    pub fn read(&self, path: &str) -> Vec<u8> {
        self.content(self.inode(path))
    }

    pub fn xattrs(&self, path: &str) -> Vec<String> {
        xattrs(self.inode(path))
    }

    pub fn manifest(&self) -> Manifest {
        let store = Store::open(&self.name.dir).unwrap();
        from_json(
            &store
                .read(&store.resolve(&self.name.tag).unwrap().digest)
                .unwrap(),
        )
        .unwrap()
    }

    fn walk(&self) -> Vec<(String, Inode<'_>)> {
        let mut all = vec![(String::new(), self.reader.image().root())];
        let mut done = 0;
        while let Some((path, inode)) = all.get(done).cloned() {
            let entries = inode.entries();
            all.extend(entries.map(|it| (format!("{path}/{}", Escaped(it.name)), it.inode)));
            done += 1;
        }
        all.sort_by(|a, b| a.0.cmp(&b.0));
        all
    }

    /// Every name but the root's, as `dir/`, `file=content` or `link->target`, with spaces between.
    pub fn summary(&self) -> String {
        let describe = |(path, inode): &(String, Inode<'_>)| match (&path[1..], inode.kind()) {
            (path, FileType::Directory) => format!("{path}/"),
            (path, FileType::File) => format!("{path}={}", Escaped(&self.content(*inode))),
            (path, FileType::Symlink) => {
                format!("{path}->{}", Escaped(inode.link_target().unwrap()))
            }
            (path, kind) => format!("{path}:{kind:?}"),
        };
        self.walk()[1..]
            .iter()
            .map(describe)
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// All there is to know, but for the times of directories.
    pub fn listing(&self) -> String {
        let describe = |(path, inode): &(String, Inode<'_>)| {
            let mut stat = inode.attributes();
            let digest = (stat.kind == FileType::File).then(|| sha256(&self.content(*inode)));
            if stat.kind == FileType::Directory {
                stat.mtime = Default::default();
            }
            let (target, xattrs) = (inode.link_target(), xattrs(*inode));
            format!("{path} {stat:?} {digest:?} {target:?} {xattrs:?}\n")
        };
        self.walk().iter().map(describe).collect()
    }
}

fn xattrs(inode: Inode<'_>) -> Vec<String> {
    let all = inode.xattrs();
    all.map(|it| format!("{}={}", Escaped(it.name), Escaped(it.value)))
        .collect()
}
