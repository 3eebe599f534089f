//! `ext try`: runs an extension's hooks as a mount would, without mounting.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use ed25519_compact::KeyPair;
use puzzlefs_ext::{Budget, Grant, Hooks};
use puzzlefs_image::{Image, Inode, ROOT_INO};
use puzzlefs_mount::{
    Access, Caller, Mount, Namespace, Operation, Options, Purpose, Request, StdHost, TrialDecoder,
};
use puzzlefs_store::ImageRef;

use super::{input, sign};

use crate::output::{self, Text};

/// Run an extension's hooks on an image, without mounting it and without a key
///
/// It prints each generated file, the verdict on looking up and opening each PATH, and
/// the extension's output and counts.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext try deny-path.wasm ./images:v1 -o ext_arg=deny=/etc /etc/passwd /bin/sh
  puzzlefs ext try exec-allow.wasm ./images:v1 -o ext_arg=exec=/usr/bin --exec --uid 1000 /bin/sh
  puzzlefs ext try lz4.wasm --decode chunk.lz4 --size 65536 >chunk")]
pub struct Args {
    /// The module, as Wasm or WAT, signed or not
    file: PathBuf,
    /// The image that it sees
    #[arg(required_unless_present = "decode")]
    image: Option<ImageRef>,
    /// Files of the image to ask its policy about
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Ask to execute them, not to read them
    #[arg(long)]
    exec: bool,
    /// The caller's user
    #[arg(long, default_value_t = 0)]
    uid: u32,
    /// The caller's group
    #[arg(long, default_value_t = 0)]
    gid: u32,
    /// The caller's cgroup
    #[arg(long, value_name = "PATH", default_value = "/")]
    cgroup: OsString,
    /// The name of the caller's command
    #[arg(long, value_name = "NAME", default_value = "puzzlefs")]
    command: OsString,
    /// The number of each of the caller's namespaces
    #[arg(long, value_name = "N", default_value_t = 1)]
    namespace: u64,
    /// Mount options, such as ext_arg=KEY=VALUE or ext_fuel=N
    #[arg(short, value_name = "OPTIONS")]
    options: Vec<OsString>,
    /// Decode this file as one chunk, to standard output
    #[arg(
        long,
        value_name = "STORED",
        conflicts_with = "image",
        requires = "size"
    )]
    decode: Option<PathBuf>,
    /// The length of the decoded chunk
    #[arg(long, value_name = "BYTES", requires = "decode")]
    size: Option<usize>,
}

#[derive(Clone, Copy)]
struct Question<'a> {
    args: &'a Args,
    operation: Operation,
    ino: u64,
    path: &'a [u8],
}

fn copy<'a>(text: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let room = buffer.get_mut(..text.len())?;
    room.copy_from_slice(text);
    Some(room)
}

impl Request for Question<'_> {
    fn operation(&self) -> Operation {
        self.operation
    }

    fn access(&self) -> Access {
        match self.args.exec && self.operation == Operation::Open {
            true => Access::Exec,
            false => Access::Read,
        }
    }

    fn ino(&self) -> u64 {
        self.ino
    }

    fn caller(&self) -> Caller {
        Caller {
            uid: self.args.uid,
            gid: self.args.gid,
            pid: std::process::id(),
        }
    }

    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        copy(self.path, buffer)
    }

    fn cgroup<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        copy(self.args.cgroup.as_bytes(), buffer)
    }

    fn command<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        copy(self.args.command.as_bytes(), buffer)
    }

    fn namespace(&self, _: Namespace) -> Option<u64> {
        Some(self.args.namespace)
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut options = Options::default();
        for list in &self.options {
            options.set_list(list.as_bytes())?;
        }
        let key = KeyPair::generate();
        let signed = self.signed_by(&key)?;
        let host = StdHost::new(|line| drop(writeln!(io::stderr(), "{line}")));
        let Some(image) = &self.image else {
            return self.decode(&options, host, &signed);
        };
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(&signed)?;
        for (name, value) in [
            ("oci_root_dir", image.dir.as_os_str().as_bytes()),
            ("tag", image.tag.as_bytes()),
            ("ext", file.path().as_os_str().as_bytes()),
            ("ext_key", hex::encode(*key.pk).as_bytes()),
        ] {
            options.set(name.as_bytes(), Some(value))?;
        }
        let opened = Mount::open_dir(&options, Purpose::Mount, host).map_err(|error| {
            let (copy, original) = (file.path().to_string_lossy(), self.file.to_string_lossy());
            anyhow::anyhow!(error.to_string().replace(&*copy, &original))
        });
        self.exercise(Arc::new(opened?.0))
    }

    /// The module with its own grant, or with one that fits it.
    fn signed_by(&self, key: &KeyPair) -> Result<puzzlefs_base::Vec<u8>> {
        let module = input::module(&self.file)?;
        let grant = match puzzlefs_ext::inspect(&module) {
            Ok(signed) => signed.grant,
            Err(_) => Grant {
                name: sign::name_of(&self.file)?,
                hooks: sign::hooks_of(&module, Hooks::ALL)
                    .with_context(|| self.file.display().to_string())?,
                budget: Budget::default(),
            },
        };
        Ok(puzzlefs_ext::sign(
            puzzlefs_ext::unsigned(&module),
            &grant,
            key,
        )?)
    }

    fn exercise(&self, mount: Arc<Mount<StdHost>>) -> Result<()> {
        let timers = mount.serve_timers()?;
        let mut out = output::stdout();
        for inode in mount.image().inodes() {
            if let Some(bytes) = inode.generated_bytes() {
                let (path, mode) = (path_of(inode), inode.attributes().permissions);
                writeln!(
                    out,
                    "generated {} (mode {mode:04o}, {} bytes):",
                    Text(&path),
                    bytes.len()
                )?;
                for line in bytes
                    .strip_suffix(b"\n")
                    .unwrap_or(bytes)
                    .split(|&byte| byte == b'\n')
                {
                    writeln!(out, "  {}", Text(line))?;
                }
            }
        }
        for path in &self.paths {
            out.flush()?;
            let path = plain_path(mount.image(), path.as_ref())?;
            match self.reach(&mount, &path)? {
                Ok(()) => writeln!(out, "{}: allowed", Text(&path))?,
                Err(error) => writeln!(out, "{}: denied: {error}", Text(&path))?,
            }
        }
        drop(timers);
        let mut lines = vec![0; puzzlefs_ext::limits::OUTPUT_SIZE];
        for (index, status) in (0..).map_while(|index| Some((index, mount.status(index)?))) {
            let len = mount.output(index, 0, &mut lines);
            out.write_all(&lines[..len])?;
            writeln!(out, "{status}")?;
        }
        Ok(out.flush()?)
    }

    /// The verdict on looking up each name of `path`, and then on opening it.
    fn reach(&self, mount: &Mount<StdHost>, path: &[u8]) -> Result<io::Result<()>> {
        let ends = (2..=path.len()).filter(|&end| matches!(path.get(end), None | Some(b'/')));
        let lookups = ends.map(|end| (Operation::Lookup, &path[..end]));
        for (operation, path) in lookups.chain([(Operation::Open, path)]) {
            let question = Question {
                args: self,
                operation,
                ino: mount.image().resolve(path)?.ino(),
                path,
            };
            if let Err(errno) = mount.authorize(&question) {
                return Ok(Err(io::Error::from_raw_os_error(errno)));
            }
        }
        Ok(Ok(()))
    }

    fn decode(&self, options: &Options, host: StdHost, signed: &[u8]) -> Result<()> {
        let (stored, size) = self
            .decode
            .as_ref()
            .zip(self.size)
            .context("no chunk is given")?;
        ensure!(
            size <= puzzlefs_image::limits::MAX_CHUNK_LEN,
            "a chunk has at most 256 KiB"
        );
        let decoder = TrialDecoder::new(signed, options, host);
        let decoder = decoder.with_context(|| self.file.display().to_string())?;
        let mut plain = vec![0; size];
        let decoded = decoder.decode(&input::bytes(stored)?, &mut plain);
        decoded
            .map_err(io::Error::from_raw_os_error)
            .context("decoding failed")?;
        let mut out = output::stdout();
        out.write_all(&plain)?;
        Ok(out.flush()?)
    }
}

/// A policy sees a path after its symlinks were followed, and under the name that was used.
fn plain_path(image: &Image, path: &Path) -> Result<Vec<u8>> {
    let missing = || format!("{} in the image", path.display());
    let resolve = |path: &Path| image.resolve_no_follow(path.as_os_str().as_bytes());
    let inode = image
        .resolve(path.as_os_str().as_bytes())
        .with_context(missing)?;
    let mut last = path.to_owned();
    while let Some(target) = resolve(&last)?.link_target() {
        last.set_file_name(std::ffi::OsStr::from_bytes(target));
    }
    Ok(match (last.parent(), last.file_name()) {
        (Some(parent), Some(name)) if inode.ino() != ROOT_INO => {
            let parent = image.resolve(parent.as_os_str().as_bytes())?;
            join(path_of(parent), name.as_bytes())
        }
        _ => path_of(inode),
    })
}

fn join(mut directory: Vec<u8>, name: &[u8]) -> Vec<u8> {
    if directory != b"/" {
        directory.push(b'/');
    }
    directory.extend(name);
    directory
}

/// The path of an inode that has only one.
fn path_of(mut inode: Inode<'_>) -> Vec<u8> {
    let mut names = Vec::new();
    while inode.ino() != ROOT_INO {
        let entry = inode
            .parent()
            .entries()
            .find(|entry| entry.inode.ino() == inode.ino());
        names.extend(entry.map(|entry| entry.name));
        inode = inode.parent();
    }
    names.into_iter().rev().fold(b"/".to_vec(), join)
}
