//! The command line. Each group of commands has a module with a `Command` and its `run`.

mod build;
#[cfg(all(test, feature = "snapshotter"))]
mod documented;
mod ext;
mod key;
mod look;
mod manual;
mod mount;
mod registry;
mod signing;
#[cfg(feature = "snapshotter")]
mod snapshotter;
mod update;

use anyhow::Result;
use clap::{Parser, Subcommand};

pub use mount::Helper;

const EXAMPLES: &str = "\
Examples:
  puzzlefs build -c ./rootfs ./images:v1
  puzzlefs mount ./images:v1 /mnt
  puzzlefs umount /mnt

An IMAGE is DIR:TAG. `puzzlefs COMMAND --help` has examples for each command.";

/// Build, mount, inspect and distribute container images made of shared chunks
#[derive(Parser)]
#[command(name = "puzzlefs", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Build(build::Command),
    #[command(flatten)]
    Mount(mount::Command),
    #[command(flatten)]
    Look(look::Command),
    #[command(flatten)]
    Signing(signing::Command),
    #[command(flatten)]
    Ext(ext::Command),
    #[command(flatten)]
    Key(key::Command),
    #[command(flatten)]
    Registry(registry::Command),
    #[cfg(feature = "snapshotter")]
    Snapshotter(Box<snapshotter::Args>),
    #[command(flatten)]
    Update(update::Command),
    #[command(flatten)]
    Manual(manual::Command),
}

impl Cli {
    /// Runs the chosen command.
    pub fn run(self) -> Result<()> {
        match self.command {
            Command::Build(command) => command.run(),
            Command::Mount(command) => command.run(),
            Command::Look(command) => command.run(),
            Command::Signing(command) => command.run(),
            Command::Ext(command) => command.run(),
            Command::Key(command) => command.run(),
            Command::Registry(command) => command.run(),
            Command::Update(command) => command.run(),
            #[cfg(feature = "snapshotter")]
            Command::Snapshotter(args) => args.run(),
            Command::Manual(command) => command.run(),
        }
    }
}
