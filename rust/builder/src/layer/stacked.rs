//! One layer as an image of its own, which overlayfs stacks on the layers below it.
//!
//! The result is what containerd's own snapshotter would unpack. Whiteouts become character
//! devices 0:0 and `trusted.overlay.opaque`, and the layer cannot set `trusted.` xattrs itself.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, Read},
    os::{fd::OwnedFd, unix::fs::MetadataExt},
    path::PathBuf,
    sync::mpsc::{self, Receiver},
    thread,
};

use puzzlefs_format::{Device, Stat, Timestamp, limits::MAX_XATTR_VALUE_LEN};
use puzzlefs_store::{Digest, ImageRef, Store};
use rustix::{
    fs::{self, Mode, OFlags, ResolveFlags},
    io::Errno,
};
use sha2::{Digest as _, Sha256};

use super::{AUFS_LINKS, Layer, OPAQUE, WHITEOUT, add};
use crate::{
    Built, Options, Result,
    decompress::decompress,
    extent::Extent,
    options::Silent,
    tar::{Entry, Item, Spooled},
    tree::{Content, Entries, Kind, Node, NodeId, Tree, Xattrs, split},
};

const OPAQUE_XATTR: &[u8] = b"trusted.overlay.opaque";
const BLOCK_LEN: u64 = 256 << 10;
const QUEUED_BLOCKS: usize = 8;

/// An image that was made from one layer.
#[derive(Clone, Copy, Debug)]
pub struct BuiltLayer {
    /// The image.
    pub built: Built,
    /// The digest of the tar archive, once decompressed.
    pub diff_id: Digest,
    /// The length of that archive.
    pub size: u64,
    /// The layer removes all that is below it. overlayfs ignores that mark on a root.
    pub hides_lower: bool,
}

/// Builds an image from one layer of a container image, to be a lower directory of an overlay.
///
/// `lower` are the directories that will lie under it, from the top down. They supply what the
/// layer refers to and does not have: the attributes of directories, and the targets of hard links.
///
/// # Errors
///
/// As for [`build`](crate::build).
pub fn build_layer(
    blob: impl Read + Send,
    lower: &[PathBuf],
    image: &ImageRef,
    options: &Options<'_>,
) -> Result<BuiltLayer> {
    image.check_new_tag()?;
    let store = Store::create(&image.dir)?;
    let read =
        |archive: &mut dyn Read| Layer::read(&mut Spooled::new(archive, store.dir())?, options);
    let (layer, diff_id, size) = with_archive(blob, read)?;
    let lower: Result<_, _> = lower
        .iter()
        .map(|dir| File::open(dir).map(OwnedFd::from))
        .collect();
    let mut tree = layer.stack(&Lower(lower?))?;
    let hides_lower = tree[NodeId::ROOT].xattrs.remove(OPAQUE_XATTR).is_some();
    Ok(BuiltLayer {
        built: crate::store_tree(tree, &store, &image.tag, options)?,
        diff_id,
        size,
        hides_lower,
    })
}

/// The digest and the length of a layer's tar archive, once decompressed.
///
/// # Errors
///
/// If the layer cannot be read or decompressed.
pub fn measure_layer(blob: impl Read + Send) -> Result<(Digest, u64)> {
    with_archive(blob, |_| Ok(())).map(|((), digest, size)| (digest, size))
}

/// Decompresses on a second thread, and measures the whole archive, however much `read` takes.
fn with_archive<T>(
    blob: impl Read + Send,
    read: impl FnOnce(&mut dyn Read) -> Result<T>,
) -> Result<(T, Digest, u64)> {
    thread::scope(|scope| {
        let (sender, blocks) = mpsc::sync_channel(QUEUED_BLOCKS);
        thread::Builder::new().spawn_scoped(scope, move || {
            let send_all = || {
                let mut archive = decompress(blob, &Silent).map_err(io::Error::other)?;
                loop {
                    let mut block = Vec::with_capacity(BLOCK_LEN as usize);
                    let len = archive.by_ref().take(BLOCK_LEN).read_to_end(&mut block)?;
                    if len == 0 || sender.send(Ok(block)).is_err() {
                        return Ok(());
                    }
                }
            };
            if let Err(error) = send_all() {
                let _ = sender.send(Err(error));
            }
        })?;
        let mut archive = Measured {
            blocks,
            block: io::Cursor::default(),
            sha256: Sha256::new(),
            size: 0,
        };
        let value = read(&mut archive)?;
        io::copy(&mut archive, &mut io::sink())?;
        Ok((
            value,
            Digest(archive.sha256.finalize().into()),
            archive.size,
        ))
    })
}

struct Measured {
    blocks: Receiver<io::Result<Vec<u8>>>,
    block: io::Cursor<Vec<u8>>,
    sha256: Sha256,
    size: u64,
}

impl Read for Measured {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64
            && let Some(block) = self.blocks.recv().ok().transpose()?
        {
            self.sha256.update(&block);
            self.size += block.len() as u64;
            self.block = io::Cursor::new(block);
        }
        self.block.read(buffer)
    }
}

impl Layer {
    fn stack(self, lower: &Lower) -> Result<Tree> {
        let mut tree = Tree::new();
        let mut stated = HashSet::new();
        for mut entry in self.entries {
            match &mut entry.item {
                Item::Node(node) => {
                    node.xattrs.retain(|name, _| !name.starts_with(b"trusted."));
                    node.text_acls = None;
                }
                // overlayfs has no links between layers, so the file is copied up.
                Item::HardLink(target) if tree.lookup(target).is_none() => {
                    if let Some(node) = lower.node(target)? {
                        let (path, item) = (target.clone(), Item::Node(node));
                        let is_removed = self.whiteouts.iter().any(|it| hides(it, target));
                        let path = if is_removed { entry.path.clone() } else { path };
                        add(&mut tree, Entry { path, item }, NodeId::ROOT, None)?;
                        if is_removed {
                            continue;
                        }
                    }
                }
                Item::HardLink(_) => {}
            }
            let is_directory = matches!(&entry.item, Item::Node(node) if node.is_directory());
            let path = is_directory.then(|| entry.path.clone());
            add(&mut tree, entry, NodeId::ROOT, None)?;
            stated.extend(path.and_then(|path| tree.lookup(&path)).map(NodeId::index));
        }
        if let Some(entries) = tree[NodeId::ROOT].entries_mut() {
            entries.remove(AUFS_LINKS);
        }
        // In the lowest layer they hide nothing, and a view of it alone would show them.
        for path in self.whiteouts.iter().filter(|_| !lower.0.is_empty()) {
            add_whiteout(&mut tree, path)?;
        }
        inherit_attributes(&mut tree, &stated, lower)?;
        Ok(tree)
    }
}

/// Whether the whiteout at `whiteout` removes the lower file `path`.
fn hides(whiteout: &[u8], path: &[u8]) -> bool {
    let names = |path| <[u8]>::split(path, |&byte| byte == b'/').filter(|name| !name.is_empty());
    let (parent, name) = split(whiteout);
    let mut rest = names(path);
    names(parent).all(|it| rest.next() == Some(it))
        && (name == OPAQUE || rest.next() == Some(&name[WHITEOUT.len()..]))
}

fn add_whiteout(tree: &mut Tree, path: &[u8]) -> Result<()> {
    let (parent, name) = split(path);
    let hidden = &name[WHITEOUT.len()..];
    let is_meaningless = name != OPAQUE && hidden.starts_with(WHITEOUT);
    if is_meaningless || matches!(hidden, b"" | b"." | b"..") {
        return Ok(());
    }
    let mut directory = NodeId::ROOT;
    for name in parent
        .split(|&byte| byte == b'/')
        .filter(|it| !it.is_empty())
    {
        directory = match tree.child(directory, name) {
            Some(id) if tree[id].is_directory() => id,
            // What this layer has there hides the whole lower directory.
            Some(_) => return Ok(()),
            None => tree.insert(directory, name, Node::implied_directory())?,
        };
    }
    let replaced = if name == OPAQUE {
        Some(directory)
    } else {
        tree.child(directory, hidden)
    };
    match replaced {
        Some(id) if tree[id].is_directory() => {
            tree[id].xattrs.insert(OPAQUE_XATTR.into(), b"y".into());
        }
        Some(_) => {}
        None => {
            let whiteout = Kind::CharDevice(Device { major: 0, minor: 0 });
            tree.insert(directory, hidden, Node::plain(whiteout, 0))?;
        }
    }
    Ok(())
}

/// An overlay shows the attributes of the top directory, also if the layer only passes through it.
fn inherit_attributes(tree: &mut Tree, stated: &HashSet<usize>, lower: &Lower) -> Result<()> {
    let mut pending = vec![(NodeId::ROOT, Vec::new())];
    while let Some((id, path)) = pending.pop() {
        if !stated.contains(&id.index())
            && let Some(below) = lower.node(&path)?.filter(Node::is_directory)
        {
            tree[id].stat = below.stat;
            tree[id].xattrs.extend(below.xattrs);
        }
        // The kernel resolves no longer path.
        let fits = |name: &[u8]| path.len() + name.len() < 4000;
        for (name, &child) in tree[id].entries().into_iter().flatten() {
            if tree[child].is_directory() && fits(name) {
                pending.push((child, [&path[..], b"/", name].concat()));
            }
        }
    }
    Ok(())
}

/// The layers below, from the top down.
struct Lower(Vec<OwnedFd>);

impl Lower {
    /// The directory or regular file that the layers show at a path without symlinks.
    fn node(&self, path: &[u8]) -> Result<Option<Node>> {
        let path = [b"./", path].concat();
        let resolve = ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS;
        for root in &self.0 {
            let open = |flags| {
                fs::openat2(
                    root,
                    &path[..],
                    flags | OFlags::CLOEXEC,
                    Mode::empty(),
                    resolve,
                )
            };
            let metadata = match open(OFlags::PATH) {
                Ok(found) => File::from(found).metadata()?,
                Err(Errno::NOENT) => continue,
                Err(Errno::NOTDIR | Errno::LOOP | Errno::NAMETOOLONG) => return Ok(None),
                Err(errno) => return Err(errno.into()),
            };
            if !metadata.is_dir() && !metadata.is_file() {
                return Ok(None);
            }
            let file = File::from(open(OFlags::RDONLY)?);
            let xattrs = xattrs_of(&file)?;
            let kind = match metadata.len() {
                _ if metadata.is_dir() => Kind::Directory(Entries::new()),
                0 => Kind::File(Content::Empty),
                len => Kind::File(Content::Extent(Extent {
                    file: file.into(),
                    offset: 0,
                    len,
                    sparse: None,
                })),
            };
            let stat = Stat {
                permissions: (metadata.mode() & 0o7777) as u16,
                uid: metadata.uid(),
                gid: metadata.gid(),
                mtime: Timestamp {
                    secs: metadata.mtime(),
                    nanos: metadata.mtime_nsec() as u32,
                },
            };
            return Ok(Some(Node {
                xattrs,
                ..Node::new(kind, stat)
            }));
        }
        Ok(None)
    }
}

fn xattrs_of(file: &File) -> Result<Xattrs> {
    let (mut names, mut value) = (vec![0; MAX_XATTR_VALUE_LEN], vec![0; MAX_XATTR_VALUE_LEN]);
    let len = fs::flistxattr(file, &mut names[..]).or_else(|errno| match errno {
        Errno::NOTSUP => Ok(0),
        errno => Err(errno),
    })?;
    let mut xattrs = Xattrs::new();
    for name in names[..len].split(|&byte| byte == 0) {
        if !name.is_empty() && !name.starts_with(b"trusted.") && name != b"security.selinux" {
            let len = fs::fgetxattr(file, name, &mut value[..])?;
            xattrs.insert(name.into(), value[..len].into());
        }
    }
    Ok(xattrs)
}
