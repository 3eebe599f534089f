//! `snapshotter`.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use puzzlefs_snapshotter::{Config, SkipLayers};

use super::registry::{Connection, CosignFlag};

const EXAMPLES: &str = "\
Examples:
  puzzlefs snapshotter --root /var/lib/puzzlefs --address /run/puzzlefs/snapshotter.sock

In containerd's configuration, name that socket as a proxy plugin of the types snapshot and diff.";

/// Serve containerd's snapshot and diff APIs, in the foreground
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The directory for layers and snapshots
    #[arg(long, value_name = "DIR")]
    root: PathBuf,
    /// The Unix socket to serve on
    #[arg(long, value_name = "SOCKET")]
    address: PathBuf,
    /// Serve Prometheus metrics here
    #[arg(long, value_name = "HOST:PORT")]
    metrics: Option<String>,
    /// Which engines start a published image without downloading its ordinary layers
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    skip_layers: When,
    /// Use FUSE, even if the kernel driver is there
    #[arg(long)]
    fuse: bool,
    /// Mount options for every layer, such as share_cache
    #[arg(short, long, value_name = "OPTIONS")]
    options: Vec<OsString>,
    /// Where the signed policies are that a container's label can choose, as NAME.wasm
    #[arg(long, value_name = "DIR", default_value = "/etc/puzzlefs/policies")]
    policies: PathBuf,
    /// containerd's root directory [default: that of the containerd that calls]
    #[arg(long, value_name = "DIR")]
    containerd_root: Option<PathBuf>,
    #[command(flatten)]
    cosign: CosignFlag,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Clone, Copy, ValueEnum)]
enum When {
    /// All but Docker, whose `save` and `push` need the layers
    Auto,
    /// All
    Always,
    /// None
    Never,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let address = self
            .address
            .strip_prefix("unix:")
            .map(|path| PathBuf::from("/").join(path));
        puzzlefs_snapshotter::run(Config {
            root: self.root,
            address: address.unwrap_or(self.address),
            metrics: self.metrics,
            containerd_root: self.containerd_root,
            fuse: self.fuse,
            mount_options: self.options,
            policies: self.policies,
            skip_layers: match self.skip_layers {
                When::Auto => SkipLayers::Auto,
                When::Always => SkipLayers::Always,
                When::Never => SkipLayers::Never,
            },
            cosign: self.cosign.keys()?,
            registry: self.connection.options()?,
        })
    }
}
