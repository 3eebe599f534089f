//! The kinds of source, and the way from each to a tree.

mod copy;

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read, Seek},
    os::{fd::AsFd, unix::ffi::OsStrExt},
    path::{Path, PathBuf},
};

use puzzlefs_store::Store;

use crate::{
    Globs, ImageSource, Options, Result, Stage, acl_text,
    container::{
        ArchivedLayout, Layout, Packing, advice, from_docker_archive, from_oci, has_entries,
    },
    decompress::{decompress, read_start},
    directory,
    error::{Context, invalid},
    layer::{Layer, read_archive},
    read::Counted,
    tar::{self, InPlace, Spooled},
    tree::Tree,
    walk::Walk,
};

/// What an image is built from. Archives may be compressed with gzip, zstd, xz or bzip2, and
/// where a file is named, `-` is standard input.
pub enum Source<'a> {
    /// A directory, a tar archive or a Wasmer package.
    Path(PathBuf),
    /// A tar archive or a Wasmer package.
    Stream(Box<dyn Read + 'a>),
    /// An OCI layout directory, and a tag if it has several.
    Oci(PathBuf, Option<String>),
    /// An archive of an OCI layout, and a tag if it has several.
    OciArchive(PathBuf, Option<String>),
    /// What `docker save` wrote, and an image's name if it has several.
    DockerArchive(PathBuf, Option<String>),
    /// An image from elsewhere, such as a registry.
    Image(&'a dyn ImageSource),
}

/// Reads a source that was found to exist.
pub(crate) type Opened<'a> = Box<dyn FnOnce(&Store) -> Result<Tree> + 'a>;

impl<'a> Source<'a> {
    /// Parses `PATH`, `oci:DIR[:TAG]`, `oci-archive:FILE[:TAG]` or `docker-archive:FILE[:NAME]`.
    pub fn parse(text: &OsStr) -> Self {
        let mut parts = text.as_bytes().splitn(3, |&byte| byte == b':');
        let (scheme, path) = (parts.next(), parts.next());
        let path = path.map(|path| PathBuf::from(OsStr::from_bytes(path)));
        let name = parts.next().filter(|name| !name.is_empty());
        let name = name.map(|name| String::from_utf8_lossy(name).into_owned());
        match (scheme, path) {
            (Some(b"oci"), Some(path)) => Self::Oci(path, name),
            (Some(b"oci-archive"), Some(path)) => Self::OciArchive(path, name),
            (Some(b"docker-archive"), Some(path)) => Self::DockerArchive(path, name),
            _ => Self::Path(text.into()),
        }
    }

    /// Finds the source. It comes before the store is made, so that a typing error leaves nothing.
    pub(crate) fn open(
        self,
        output: &Path,
        excluded: &'a Globs,
        options: &'a Options<'a>,
    ) -> Result<Opened<'a>> {
        let platform = options.platform.as_ref();
        let name = match &self {
            Self::Path(path)
            | Self::Oci(path, _)
            | Self::OciArchive(path, _)
            | Self::DockerArchive(path, _) => match path.to_str() {
                Some("-") => "standard input".to_owned(),
                _ => path.display().to_string(),
            },
            Self::Stream(_) | Self::Image(_) => "the source".to_owned(),
        };
        options.observer.start(Stage::Reading, None);
        let read: Opened<'a> = match self {
            Self::Path(path) if path != Path::new("-") && path.is_dir() => {
                if directory::is_same(&path, output) {
                    return Err(invalid!(
                        "{name} cannot be both the source and the image directory"
                    ));
                }
                return Ok(Box::new(move |store| {
                    let tree = directory::scan(&path, store, excluded, options)?;
                    warn_of_packed_image(&tree, Packing::Directory, options);
                    Ok(tree)
                }));
            }
            Self::Path(path) => {
                let file = open_file(&path).within(&name)?;
                Box::new(move |store| {
                    let tree = read_file(file, store, options)?;
                    warn_of_packed_image(&tree, Packing::Archive, options);
                    Ok(tree)
                })
            }
            Self::Stream(reader) => Box::new(move |store| {
                let tree = read_stream(reader, false, store, options)?;
                warn_of_packed_image(&tree, Packing::Archive, options);
                Ok(tree)
            }),
            Self::Oci(path, _) if path == Path::new("-") || path.is_file() => {
                return Err(invalid!(
                    "{name} is no directory; put oci-archive: before an archive, \
                     or docker-archive: if `docker save` wrote it"
                ));
            }
            Self::OciArchive(path, _) | Self::DockerArchive(path, _) if path.is_dir() => {
                return Err(invalid!("{name} is a directory; put oci: before a layout"));
            }
            Self::Oci(dir, tag) => {
                let store = Store::open(&dir).map_err(|error| match dir.join("manifest.json").exists() {
                    true => invalid!("{error}; if `docker save` wrote it, pack it with tar and use docker-archive:"),
                    false => error.into(),
                })?;
                let layout = Layout { store, tag };
                layout.roots().within(&name)?;
                Box::new(move |store| from_oci(&layout, platform)?.merge(store.dir(), options))
            }
            Self::OciArchive(path, tag) => {
                let file = open_file(&path).within(&name)?;
                Box::new(move |store| {
                    let archive = read_file(file, store, options)?;
                    let layout = ArchivedLayout { archive, tag };
                    from_oci(&layout, platform)
                        .map_err(|error| with_advice(error, &layout.archive, "oci-archive:"))?
                        .merge(store.dir(), options)
                })
            }
            Self::DockerArchive(path, image) => {
                let file = open_file(&path).within(&name)?;
                Box::new(move |store| {
                    let archive = read_file(file, store, options)?;
                    from_docker_archive(&archive, image.as_deref(), platform)
                        .map_err(|error| with_advice(error, &archive, "docker-archive:"))?
                        .merge(store.dir(), options)
                })
            }
            Self::Image(source) => {
                let container = from_oci(source, platform).within(&name)?;
                Box::new(move |store| container.merge(store.dir(), options))
            }
        };
        Ok(Box::new(move |store| {
            let mut tree = read(store).within(&name)?;
            acl_text::resolve(&mut tree, options.observer).within(&name)?;
            Ok(tree)
        }))
    }
}

fn open_file(path: &Path) -> io::Result<File> {
    match path.to_str() {
        Some("-") => Ok(io::stdin().as_fd().try_clone_to_owned()?.into()),
        _ => File::open(path),
    }
}

fn read_file(mut file: File, store: &Store, options: &Options<'_>) -> Result<Tree> {
    let metadata = file.metadata()?;
    if metadata.is_file() {
        let start = read_start(&file)?;
        file.seek_relative(-(start.len() as i64))?;
        if tar::is_header(&start) {
            return read_archive(&mut InPlace::new(file)?, true, options);
        }
        options.observer.start(Stage::Reading, Some(metadata.len()));
    }
    read_stream(file, metadata.is_file(), store, options)
}

/// The spool lies with the image, because the temporary directory is often memory.
fn read_stream(
    reader: impl Read,
    is_at_rest: bool,
    store: &Store,
    options: &Options<'_>,
) -> Result<Tree> {
    let mut rest = decompress(Counted(reader, options.observer), options.observer)?;
    let start = read_start(&mut rest)?;
    let archive = start.as_slice().chain(rest);
    if start.starts_with(b"\0webc") {
        #[cfg(feature = "webc")]
        return crate::package::read(archive, options);
        #[cfg(not(feature = "webc"))]
        return Err(invalid!(
            "it is a Wasmer package; compile puzzlefs with `--features webc`"
        ));
    }
    read_archive(
        &mut Spooled::new(archive, store.dir())?,
        is_at_rest,
        options,
    )
}

fn warn_of_packed_image(tree: &Tree, packing: Packing, options: &Options<'_>) {
    if let Some(advice) = advice(tree, packing) {
        options.observer.warn(&format!(
            "the source holds a container image; for the files inside that, {advice}"
        ));
    }
}

/// Names the prefix that suits an archive, if that is not the one that was `used`.
fn with_advice(error: crate::Error, archive: &Tree, used: &str) -> crate::Error {
    match advice(archive, Packing::Archive) {
        Some(advice) if advice.contains(used) => error,
        // Where both forms are there, the error is about the image.
        Some(_) if used == "oci-archive:" && has_entries(archive) => error,
        Some(advice) => invalid!("{error}; {advice}"),
        None if archive
            .lookup(b"index.json")
            .or(archive.lookup(b"manifest.json"))
            .is_none() =>
        {
            invalid!("{error}; for an archive of files, leave out {used}")
        }
        None => error,
    }
}

/// Merges layers as a build would, without storing them, and returns the number of inodes.
///
/// # Errors
///
/// Those that a build from these layers would have while it reads them.
pub fn check_layers(layers: &[&[u8]]) -> Result<usize> {
    let options = Options::default();
    let mut tree = Tree::new();
    for bytes in layers {
        let mut input = Spooled::new(decompress(*bytes, options.observer)?, &std::env::temp_dir())?;
        Layer::read(&mut input, &options)?.apply(&mut tree)?;
    }
    acl_text::resolve(&mut tree, options.observer)?;
    Ok(Walk::new(&tree)?.visits.len())
}
