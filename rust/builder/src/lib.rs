//! Makes a PuzzleFS image from a directory, a tar archive, a container image or a Wasmer package.
//!
//! ```
//! use puzzlefs_builder::{Options, Source, build};
//! use puzzlefs_store::ImageRef;
//!
//! # let (tree, dir) = (tempfile::tempdir()?, tempfile::tempdir()?);
//! let image = ImageRef { dir: dir.path().into(), tag: "v1".into() };
//! let built = build(Source::Path(tree.path().into()), &image, &Options::default())?;
//! println!("mount it with digest={}", built.verity.hex());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A build has four steps:
//!
//! 1. `source` makes a `tree`, which holds all metadata and says where each file's bytes are:
//!    still in the source, or in a spool file if the source can be read only once. A
//!    [`Filter`] then changes it.
//! 2. `walk` numbers the inodes. That fixes the order of the files, whatever the source's was.
//! 3. `chunker` cuts their joined content, and the threads of `pool` encode and store the chunks.
//! 4. `metadata` writes the rootfs blob, cut where `parts` says, and `publish` the manifest and the tag.
//!
//! [`export`] goes the other way.

#![forbid(unsafe_code)]

mod acl;
mod acl_text;
mod admit;
mod chunker;
mod container;
mod decompress;
mod directory;
mod error;
pub mod export;
mod extent;
mod filter;
mod glob;
mod host_file;
mod layer;
mod limits;
mod metadata;
mod options;
mod origin;
mod overlay;
#[cfg(feature = "webc")]
mod package;
mod parts;
mod pool;
mod publish;
mod read;
mod recipients;
mod source;
mod tar;
mod tree;
mod walk;

use puzzlefs_host::Sealer;
use puzzlefs_store::{ImageRef, Store};

pub use container::ImageSource;
pub use error::{Error, Result};
pub use filter::{Filter, IdMap, IdRange, Owner, XattrGlob};
pub use glob::Globs;
pub use layer::{BuiltLayer, build_layer, measure_layer};
pub use options::{
    Attachment, Codec, Compression, Observer, Options, OverlayNamespace, Stage, WrappedKey,
};
pub use publish::{Built, attach};
pub use recipients::change_recipients;
pub use source::{Source, check_layers};

/// Builds an image and tags it, creating the layout directory if need be.
///
/// # Errors
///
/// If the source cannot be read or is malformed, or the store cannot be written. Every tag is then
/// as it was.
pub fn build(source: Source<'_>, image: &ImageRef, options: &Options<'_>) -> Result<Built> {
    build_filtered(source, &Filter::default(), image, options)
}

/// Like [`build`], from what `filter` makes of the source.
///
/// # Errors
///
/// As for [`build`].
pub fn build_filtered(
    source: Source<'_>,
    filter: &Filter,
    image: &ImageRef,
    options: &Options<'_>,
) -> Result<Built> {
    image.check_new_tag()?;
    let keys = options.key.map(std::slice::from_ref).unwrap_or_default();
    let base = options.base.map(|tag| publish::open(&image.dir, tag, keys));
    let base_config = base.transpose()?.and_then(|it| it.config().map(Vec::from));
    let source = source.open(&image.dir, &filter.exclude, options)?;
    let store = Store::create(&image.dir)?;
    let mut tree = source(&store)?;
    tree.config = tree.config.take().or(base_config);
    filter.apply(&mut tree, options.observer)?;
    store_tree(tree, &store, &image.tag, options)
}

/// Makes an image of a tree.
fn store_tree(
    mut tree: tree::Tree,
    store: &Store,
    tag: &str,
    options: &Options<'_>,
) -> Result<Built> {
    if let Some(namespace) = options.escape_overlay {
        overlay::escape(&mut tree, namespace);
    }
    let platform = tree.platform.take().or(options.platform.clone());

    let walk = walk::Walk::new(&tree)?;
    let writer = store.writer()?;
    options.observer.start(Stage::Storing, Some(walk.bytes));
    let sealer = options.key.map(Sealer::new).transpose()?;
    let sealer = sealer.as_ref();
    let stream = pool::store_chunks(&writer, options, sealer, walk.bytes, |chunker| {
        walk.copy_content(chunker)
    })?;
    let encoder = metadata::encode(&walk, &stream, options)?;
    drop(walk);
    drop(tree);

    options.observer.start(Stage::Finishing, None);
    let mut draft = publish::Draft::new(&writer, encoder);
    if let Some(sealer) = sealer {
        draft.encrypt(sealer, options.wrapped_keys);
    }
    if let Compression::Codec(codec) = options.compression {
        draft.attach(codec.decoder_module(), true)?;
    }
    for extension in options.extensions {
        draft.attach(&extension.module, extension.required)?;
    }
    draft.publish(stream.into_descriptors(), tag, platform)
}
