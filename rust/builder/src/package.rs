//! Wasmer packages: `/manifest.json`, `/modules/NAME` and `/volumes/NAME/`.

use std::{
    fmt::Display,
    io::Read,
    panic::{self, AssertUnwindSafe},
};

use puzzlefs_base::Escaped;
use puzzlefs_format::Timestamp;
use puzzlefs_store::Digest;
use webc::{Container, Metadata, PathSegments, Version, Volume, bytes::Bytes};

use crate::{
    Error, Options, Result,
    admit::Rules,
    error::{Context, invalid},
    layer,
    limits::MAX_PACKAGE_DEPTH,
    tar::{Entry, Item},
    tree::{self, Content, Kind, Node, NodeId, Tree},
};

fn malformed(cause: impl Display) -> Error {
    invalid!("the webc package is damaged: {cause}")
}

/// Reads a package into memory.
pub fn read(mut reader: impl Read, options: &Options<'_>) -> Result<Tree> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes)?;
    let mut import = Import {
        tree: Tree::new(),
        rules: Rules::new(options),
        room: bytes.len(),
    };
    // The crate panics on some malformed names and offsets.
    panic::catch_unwind(AssertUnwindSafe(|| import.package(&parse(bytes.into())?)))
        .unwrap_or_else(|_| Err(malformed("it cannot be parsed")))?;
    Ok(import.tree)
}

/// The crate checks no checksum by itself, and passes over entries that it cannot read.
fn parse(bytes: Bytes) -> Result<Container> {
    macro_rules! sections_are_intact {
        ($version:ident, $header_len:expr) => {{
            let reader =
                webc::$version::read::OwnedReader::parse(bytes.clone()).map_err(malformed)?;
            reader
                .iter_volumes()
                .try_for_each(|it| it.map(drop))
                .map_err(malformed)?;
            let index = reader.index();
            let mut sections = index
                .volumes
                .values()
                .chain([&index.manifest, &index.atoms]);
            sections.all(|it| {
                let body = bytes
                    .get(it.span.start..it.span.end())
                    .and_then(|it| it.get($header_len..));
                it.checksum.is_none()
                    || body.is_some_and(|body| it.checksum.value == Digest::of(body).0[..])
            })
        }};
    }
    let version = webc::detect(&bytes[..]).map_err(malformed)?;
    let intact = match version {
        Version::V1 => {
            let package = webc::v1::WebC::parse(&bytes, &Default::default()).map_err(malformed)?;
            package.checksum.is_none_or(|it| it.valid)
        }
        Version::V2 => sections_are_intact!(v2, 9),
        Version::V3 => sections_are_intact!(v3, 41),
        _ => return Err(invalid!("webc version {version} is not supported")),
    };
    if !intact {
        return Err(malformed("a checksum is wrong"));
    }
    Container::from_bytes_and_version(bytes, version).map_err(malformed)
}

struct Import<'a> {
    tree: Tree,
    rules: Rules<'a>,
    /// Each entry and each byte of a file is in the package once, unless its directories loop.
    room: usize,
}

fn file(bytes: impl AsRef<[u8]> + Send + 'static) -> Node {
    Node::plain(Kind::File(Content::Memory(Bytes::from_owner(bytes))), 0o644)
}

impl Import<'_> {
    fn package(&mut self, package: &Container) -> Result<()> {
        let manifest = serde_json::to_vec(package.manifest())?;
        self.tree
            .insert(NodeId::ROOT, b"manifest.json", file(manifest))?;
        for (name, module) in package.atoms() {
            let mut node = file(module);
            node.stat.permissions = 0o755;
            self.add("modules", &name, node, None)?;
        }
        for (name, volume) in package.volumes() {
            self.volume(&name, &volume)?;
        }
        Ok(())
    }

    fn volume(&mut self, name: &str, volume: &Volume) -> Result<()> {
        let top = volume.metadata(PathSegments::ROOT);
        self.add("volumes", name, Node::implied_directory(), top)?;
        let mut pending = vec![PathSegments::ROOT];
        while let Some(directory) = pending.pop() {
            if directory.iter().count() > MAX_PACKAGE_DEPTH {
                return Err(malformed("its directories nest too deeply"));
            }
            let unreadable = |path: &PathSegments| malformed(format!("cannot read {name}{path}"));
            for (child, _, metadata) in volume
                .read_dir(&directory)
                .ok_or_else(|| unreadable(&directory))?
            {
                let path = directory.join(child);
                let node = match metadata {
                    Metadata::Dir { .. } => Some(Node::implied_directory()),
                    Metadata::File { .. } => volume.read_file(&path).map(|(bytes, _)| file(bytes)),
                    Metadata::Symlink { .. } => (volume.read_link(&path)).map(|(target, _)| {
                        Node::plain(Kind::Symlink(target.as_bytes().into()), 0o777)
                    }),
                };
                let node = node.ok_or_else(|| unreadable(&path))?;
                self.add("volumes", &format!("{name}/{path}"), node, Some(metadata))?;
                pending.extend(metadata.is_dir().then_some(path));
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        top: &str,
        path: &str,
        mut node: Node,
        metadata: Option<Metadata>,
    ) -> Result<()> {
        let size = match &node.kind {
            Kind::File(content) => content.size() as usize,
            _ => 0,
        };
        self.room =
            (self.room.checked_sub(size + 1)).ok_or_else(|| malformed("its entries overlap"))?;
        let nanos = metadata
            .and_then(|it| it.timestamps())
            .map_or(0, |it| it.modified());
        node.stat.mtime = Timestamp {
            secs: (nanos / 1_000_000_000) as i64,
            nanos: (nanos % 1_000_000_000) as u32,
        };
        let path = tree::clean(&[top.as_bytes(), b"/", &tree::clean(path.as_bytes())].concat());
        self.rules.admit(&mut node, &path).within(Escaped(&path))?;
        let item = Item::Node(node);
        layer::add(&mut self.tree, Entry { path, item }, NodeId::ROOT, None)
    }
}
