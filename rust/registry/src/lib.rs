//! Moves images between a local store and any OCI registry.
//!
//! [`push`] sends an image as a few packs of chunks, [`pull`] fetches the chunks that the store
//! lacks, and a [`LazyStore`] fetches each when it is first read. [`Repository`] is the client
//! below them, which also streams the layers of ordinary images. [`Cosign`] checks an image's
//! signature before any of them fetches it.
//!
//! ```no_run
//! use puzzlefs_registry::{Options, pull};
//!
//! let reference = "registry.example/app:v1".parse()?;
//! let pulled = pull(&reference, "images".as_ref(), "v1", &Options::from_env(), &|_, _| {})?;
//! println!("{} after {} bytes", pulled.image, pulled.transferred);
//! # Ok::<(), puzzlefs_registry::Error>(())
//! ```
//!
//! From the bottom up: `client` speaks the distribution protocol, `registries` says where, `pack` is
//! the format, and `remote` copies blobs into the store, from packs or from the deltas of
//! `puzzlefs-delta`. Nothing that a registry says is trusted: only its digest admits a blob, and
//! only the image's own metadata decides when it is whole.

#![forbid(unsafe_code)]

mod client;
mod cosign;
mod error;
mod lazy;
mod limits;
mod local;
mod marker;
mod options;
mod pack;
mod publish;
mod pull;
mod push;
mod reference;
mod registries;
mod remote;
mod text;

pub use client::{Fetched, Proxies, Repository};
pub use cosign::{Admitted, Cosign};
pub use error::Error;
pub use lazy::LazyStore;
pub use marker::{DIFF_ID_ANNOTATION, MARKER_ANNOTATION, Marker, chain_id};
pub use options::Options;
pub use publish::{Edition, Publisher};
pub use pull::{pull, pull_from_layout};
pub use push::{push, push_with_bases};
use puzzlefs_store::Digest;
pub use reference::Reference;

/// Is told how much of a transfer is done, and how much there is in all, in bytes.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// What a push or a pull did.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Transfer {
    /// The image's digest in `index.json`, which is the same on every machine.
    pub image: Digest,
    /// The digest of its manifest in the registry, which `NAME@DIGEST` names.
    pub manifest: Digest,
    /// The bytes of manifests and blobs that crossed the network.
    pub transferred: u64,
}
