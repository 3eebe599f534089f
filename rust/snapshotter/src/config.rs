//! What the operator chooses.

use std::ffi::OsString;
use std::path::PathBuf;

/// How to run the service.
#[derive(Clone)]
pub struct Config {
    /// The directory with all its state.
    pub root: PathBuf,
    /// The Unix socket to serve on.
    pub address: PathBuf,
    /// Where to serve Prometheus metrics, as `HOST:PORT`.
    pub metrics: Option<String>,
    /// containerd's root directory, if it cannot be found from the calling process.
    pub containerd_root: Option<PathBuf>,
    /// Use FUSE even where the kernel driver is there.
    pub fuse: bool,
    /// Lists of mount options for every layer.
    pub mount_options: Vec<OsString>,
    /// The directory of the signed policies that a container can choose.
    pub policies: PathBuf,
    /// For whom a published image starts without its ordinary layers.
    pub skip_layers: SkipLayers,
    /// The keys of which one must have signed each image.
    pub cosign: puzzlefs_registry::Cosign,
    /// How to reach the registries of published images.
    pub registry: puzzlefs_registry::Options,
}

/// For whom a published image starts without its ordinary layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SkipLayers {
    /// For all but Docker, whose `save` and `push` need the layers.
    Auto,
    /// For every engine.
    Always,
    /// For none: a published image is an ordinary one.
    Never,
}

impl SkipLayers {
    /// containerd starts each key with the namespace of its client.
    pub(crate) fn applies_to(self, key: &str) -> bool {
        match self {
            Self::Auto => !key.starts_with("moby/") && !key.starts_with("moby-"),
            Self::Always => true,
            Self::Never => false,
        }
    }
}

impl Config {
    pub(crate) fn store_dir(&self) -> PathBuf {
        self.root.join("store")
    }
}
